// Go-caller makes heavy but honest use of a grpc.testing.TestService, on one connection, and prints what came of it.
// Two unrelated calls stay open throughout, so that a connection which the server ends cannot go unnoticed.
//
// Usage: go-caller [flags] ADDRESS SCENARIO
package main

import (
	"context"
	"encoding/json"
	"flag"
	"log"
	"os"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/status"
)

var (
	callers       = flag.Int("callers", 1, "how many callers run at once")
	repeats       = flag.Int("repeats", 1, "how many calls each makes in turn")
	messages      = flag.Int("messages", 1, "how many messages a stream carries")
	requestSize   = flag.Int("request-size", 0, "bytes in each request")
	responseSize  = flag.Int("response-size", 0, "bytes in each response")
	pause         = flag.Duration("pause", 0, "how long a reader waits after each message")
	linkRate      = flag.Int("link-rate", 0, "bytes a second that the socket is read at; 0 is no limit")
	bystandersFor = flag.Duration("bystanders-for", 0, "ends the unrelated calls this early; 0 keeps them to the end")
	timerLag      = flag.Duration("timer-lag", 0, "how late the caller notices that deadline")
	timeout       = flag.Duration("timeout", 90*time.Second, "the one deadline that all calls share")
)

// outcome is "OK", or a status's code and message.
func outcome(err error) string {
	if err == nil {
		return "OK"
	}
	failure := status.Convert(err)
	return failure.Code().String() + ": " + failure.Message()
}

// laggingContext gives the server an earlier deadline than it keeps itself, as a busy caller does in effect.
type laggingContext struct{ context.Context }

func (ctx laggingContext) Deadline() (time.Time, bool) {
	deadline, ok := ctx.Context.Deadline()
	return deadline.Add(-*timerLag), ok
}

func tally(client pb.TestServiceClient, call scenario) map[string]int {
	ctx, cancel := context.WithTimeout(context.Background(), *timeout+*timerLag)
	defer cancel()
	counts := map[string]int{}
	var lock sync.Mutex
	var group sync.WaitGroup
	for range *callers {
		group.Go(func() {
			for range *repeats {
				name := outcome(call(laggingContext{ctx}, client))
				lock.Lock()
				counts[name]++
				lock.Unlock()
			}
		})
	}
	group.Wait()
	return counts
}

func main() {
	flag.Parse()
	call, known := scenarios[flag.Arg(1)]
	if !known {
		log.Fatalf("there is no scenario %q", flag.Arg(1))
	}
	options := append(slowLink(*linkRate), grpc.WithTransportCredentials(insecure.NewCredentials()))
	connection, err := grpc.NewClient(flag.Arg(0), options...)
	if err != nil {
		log.Fatal(err)
	}
	defer connection.Close()
	client := pb.NewTestServiceClient(connection)

	finishBystanders, err := startBystanders(client)
	if err != nil {
		log.Fatal(err)
	}
	if *bystandersFor > 0 {
		time.AfterFunc(*bystandersFor, func() { finishBystanders() })
	}
	calls := tally(client, call)
	report := map[string]any{"calls": calls, "bystanders": outcome(finishBystanders())}
	if err := json.NewEncoder(os.Stdout).Encode(report); err != nil {
		log.Fatal(err)
	}
}
