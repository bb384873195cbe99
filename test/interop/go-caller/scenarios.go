package main

import (
	"context"
	"fmt"
	"io"
	"time"

	pb "google.golang.org/grpc/interop/grpc_testing"
)

// A scenario makes one call, and returns nil if it went as the caller meant it to.
type scenario func(context.Context, pb.TestServiceClient) error

var scenarios = map[string]scenario{
	"unary":         unary,
	"upload":        upload,
	"download":      download,
	"watch":         watch,
	"read-first":    readFirst,
	"cancel-upload": cancelUpload,
}

func payload() *pb.Payload {
	return &pb.Payload{Body: make([]byte, *requestSize)}
}

func downloadRequest() *pb.StreamingOutputCallRequest {
	request := &pb.StreamingOutputCallRequest{}
	for range *messages {
		request.ResponseParameters = append(request.ResponseParameters, &pb.ResponseParameters{Size: int32(*responseSize)})
	}
	return request
}

func compare(got, wanted int) error {
	if got != wanted {
		return fmt.Errorf("%d bytes of %d arrived", got, wanted)
	}
	return nil
}

func unary(ctx context.Context, client pb.TestServiceClient) error {
	response, err := client.UnaryCall(ctx, &pb.SimpleRequest{Payload: payload(), ResponseSize: int32(*responseSize)})
	if err != nil {
		return err
	}
	return compare(len(response.GetPayload().GetBody()), *responseSize)
}

func sendAll(stream pb.TestService_StreamingInputCallClient) {
	request := &pb.StreamingInputCallRequest{Payload: payload()}
	for range *messages {
		// Send reports only that the stream is over. Its status comes from the next read.
		if stream.Send(request) != nil {
			return
		}
	}
}

func upload(ctx context.Context, client pb.TestServiceClient) error {
	stream, err := client.StreamingInputCall(ctx)
	if err != nil {
		return err
	}
	sendAll(stream)
	response, err := stream.CloseAndRecv()
	if err != nil {
		return err
	}
	return compare(int(response.AggregatedPayloadSize), *messages**requestSize)
}

// cancelUpload waits for the headers, so that each cancellation meets a handler that is reading.
func cancelUpload(ctx context.Context, client pb.TestServiceClient) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := client.StreamingInputCall(ctx)
	if err != nil {
		return err
	}
	if _, err := stream.Header(); err != nil {
		return err
	}
	sendAll(stream)
	cancel()
	return stream.RecvMsg(&pb.StreamingInputCallResponse{})
}

func download(ctx context.Context, client pb.TestServiceClient) error {
	stream, err := client.StreamingOutputCall(ctx, downloadRequest())
	if err != nil {
		return err
	}
	for total := 0; ; time.Sleep(*pause) {
		response, err := stream.Recv()
		if err == io.EOF {
			return compare(total, *messages**responseSize)
		}
		if err != nil {
			return err
		}
		total += len(response.GetPayload().GetBody())
	}
}

func readFirst(ctx context.Context, client pb.TestServiceClient) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := client.StreamingOutputCall(ctx, downloadRequest())
	if err != nil {
		return err
	}
	_, err = stream.Recv()
	return err
}

// watch never closes its own side, so grpc-go resets the stream once the server has ended it.
func watch(ctx context.Context, client pb.TestServiceClient) error {
	stream, err := client.FullDuplexCall(ctx)
	for err == nil {
		_, err = stream.Recv()
	}
	if err == io.EOF {
		return nil
	}
	return err
}
