package main

import (
	"bufio"
	"fmt"
	"os"
	"time"

	"bench/pb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

const deadline = 30 * time.Second

// A round works for about the given time, and returns how much it did and how long that took.
type round func(time.Duration) (int64, time.Duration, error)

// answerRounds runs a round for each line of standard input, so that connections last from one to the next.
func answerRounds(run round) error {
	lines := bufio.NewScanner(os.Stdin)
	for lines.Scan() {
		length, err := time.ParseDuration(lines.Text() + "s")
		if err != nil {
			return err
		}
		count, took, err := run(length)
		if err != nil {
			return err
		}
		fmt.Printf("{\"count\":%d,\"seconds\":%f}\n", count, took.Seconds())
	}
	return lines.Err()
}

// dial makes a client with a connection of its own, in clear text unless there is a certificate to trust.
func dial(address, certificateFile string) (pb.OrderServiceClient, error) {
	security := insecure.NewCredentials()
	if certificateFile != "" {
		var err error
		if security, err = credentials.NewClientTLSFromFile(certificateFile, ""); err != nil {
			return nil, err
		}
	}
	connection, err := grpc.NewClient(address, grpc.WithTransportCredentials(security))
	if err != nil {
		return nil, err
	}
	return pb.NewOrderServiceClient(connection), nil
}
