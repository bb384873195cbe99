package main

import (
	"context"
	"io"
	"sync"

	pb "google.golang.org/grpc/interop/grpc_testing"
)

// startBystanders opens a unary call and a stream, and returns once the server handles both. The server holds the
// unary call until the stream is closed, so by the time that it answers it has read every frame that came before.
func startBystanders(client pb.TestServiceClient) (finish func() error, err error) {
	answered := make(chan error, 1)
	go func() {
		_, err := client.EmptyCall(context.Background(), &pb.Empty{})
		answered <- err
	}()
	stream, err := client.HalfDuplexCall(context.Background())
	if err != nil {
		return nil, err
	}
	if _, err := stream.Recv(); err != nil {
		return nil, err
	}
	return sync.OnceValue(func() error {
		if err := stream.CloseSend(); err != nil {
			return err
		}
		if _, err := stream.Recv(); err != io.EOF {
			return err
		}
		return <-answered
	}), nil
}
