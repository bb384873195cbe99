package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"

	"bench/pb"
	"google.golang.org/grpc"
)

type orders struct {
	pb.UnimplementedOrderServiceServer
}

func (orders) Place(_ context.Context, order *pb.Order) (*pb.Order, error) {
	order.Total = totalOf(order)
	return order, nil
}

func (orders) Upload(stream pb.OrderService_UploadServer) error {
	tally := &pb.Tally{}
	for {
		chunk, err := stream.Recv()
		if err == io.EOF {
			return stream.SendAndClose(tally)
		}
		if err != nil {
			return err
		}
		tally.Count++
		tally.Bytes += uint64(len(chunk.Data))
	}
}

func (orders) Download(request *pb.DownloadRequest, stream pb.OrderService_DownloadServer) error {
	chunk := chunkOf(int(request.Size))
	for range request.Count {
		if err := stream.Send(chunk); err != nil {
			return err
		}
	}
	return nil
}

func totalOf(order *pb.Order) (total uint32) {
	for _, line := range order.Lines {
		total += line.Price
	}
	return total
}

func chunkOf(size int) *pb.Chunk {
	return &pb.Chunk{Data: bytes.Repeat([]byte("x"), size)}
}

// listen takes a free loopback port, and prints its address.
func listen() (net.Listener, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err == nil {
		fmt.Println(listener.Addr())
	}
	return listener, err
}

func serve() error {
	listener, err := listen()
	if err != nil {
		return err
	}
	// A call that finds no worker free gets a new goroutine, whose stack must grow, so each caller has one.
	server := grpc.NewServer(grpc.NumStreamWorkers(connections * callersEach))
	pb.RegisterOrderServiceServer(server, orders{})
	return server.Serve(listener)
}
