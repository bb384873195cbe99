package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	random "math/rand/v2"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"bench/pb"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
)

const (
	connections = 4
	callersEach = 32
	tokenBytes  = 250
)

// A caller makes one call at a time.
type caller struct {
	client        pb.OrderServiceClient
	order         *pb.Order
	authorization string
}

func (c caller) call() error {
	// An id of its own shows up a reply that belongs to another call. Only low bits vary, so the size does not.
	c.order.Id ^= random.Int64N(1 << 28)
	requestID := fmt.Sprintf("%016x%016x", random.Uint64(), random.Uint64())
	ctx, cancel := context.WithTimeout(context.Background(), deadline)
	defer cancel()
	ctx = metadata.AppendToOutgoingContext(ctx, "authorization", c.authorization, "x-request-id", requestID)
	reply, err := c.client.Place(ctx, c.order)
	if err == nil && !answers(reply, c.order) {
		return fmt.Errorf("wrong reply: %v", reply)
	}
	return err
}

// answers compares every field. proto.Equal would take much of the caller's one core.
func answers(reply, order *pb.Order) bool {
	got, sent := reply.Address, order.Address
	return reply.Id == order.Id && reply.State == order.State && reply.Total == totalOf(order) &&
		got != nil && got.Street == sent.Street && got.City == sent.City &&
		got.Postcode == sent.Postcode && got.Country == sent.Country &&
		maps.Equal(reply.Labels, order.Labels) &&
		slices.EqualFunc(reply.Lines, order.Lines, func(a, b *pb.Line) bool {
			return a.Sku == b.Sku && a.Title == b.Title && a.Count == b.Count && a.Price == b.Price &&
				slices.Equal(a.Categories, b.Categories)
		})
}

func newToken() (token string) {
	for len(token) < tokenBytes {
		token += rand.Text()
	}
	return token[:tokenBytes]
}

// place keeps every caller placing the order in the file, and counts the calls. Any failure ends it.
func place(address, orderFile, certificateFile string) error {
	encoded, err := os.ReadFile(orderFile)
	if err != nil {
		return err
	}
	order := &pb.Order{}
	if err := proto.Unmarshal(encoded, order); err != nil {
		return err
	}
	var callers []caller
	for range connections {
		client, err := dial(address, certificateFile)
		if err != nil {
			return err
		}
		authorization := "Bearer " + newToken()
		for range callersEach {
			callers = append(callers, caller{client, proto.CloneOf(order), authorization})
		}
	}
	return answerRounds(func(length time.Duration) (int64, time.Duration, error) {
		var calls atomic.Int64
		ended := make(chan error, len(callers))
		start := time.Now()
		for _, each := range callers {
			go func() {
				var err error
				for err == nil && time.Since(start) < length {
					err = each.call()
					calls.Add(1)
				}
				ended <- err
			}()
		}
		for range callers {
			if err := <-ended; err != nil {
				return 0, 0, err
			}
		}
		return calls.Load(), time.Since(start), nil
	})
}
