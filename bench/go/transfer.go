package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"bench/pb"
)

// A direction opens one stream. Its step moves one chunk, and its finish checks the stream as a whole.
type direction func(context.Context, pb.OrderServiceClient, *pb.Chunk) (step, finish func() error, err error)

func download(ctx context.Context, client pb.OrderServiceClient, chunk *pb.Chunk) (step, finish func() error, err error) {
	stream, err := client.Download(ctx, &pb.DownloadRequest{Count: math.MaxUint32, Size: uint32(len(chunk.Data))})
	step = func() error {
		got, err := stream.Recv()
		if err == nil && !bytes.Equal(got.Data, chunk.Data) {
			return errors.New("wrong chunk")
		}
		return err
	}
	return step, func() error { return nil }, err
}

func upload(ctx context.Context, client pb.OrderServiceClient, chunk *pb.Chunk) (step, finish func() error, err error) {
	stream, err := client.Upload(ctx)
	var sent uint32
	step = func() error {
		sent++
		if stream.Send(chunk) == nil {
			return nil
		}
		// Send says only that the stream has ended; the status says why.
		_, err := stream.CloseAndRecv()
		return fmt.Errorf("the upload ended early: %v", err)
	}
	finish = func() error {
		tally, err := stream.CloseAndRecv()
		if err == nil && (tally.Count != sent || tally.Bytes != uint64(sent)*uint64(len(chunk.Data))) {
			return fmt.Errorf("sent %d chunks, but the server counted %v", sent, tally)
		}
		return err
	}
	return step, finish, err
}

// repeat takes steps for at least the given time.
func repeat(step func() error, length time.Duration) (steps int64, took time.Duration, err error) {
	for start := time.Now(); err == nil && took < length; took = time.Since(start) {
		err = step()
		steps++
	}
	return steps, took, err
}

// transfer runs one stream a round, and counts the bytes that it moves once its ramp is over.
func transfer(open direction, address, chunkBytes, rampText string) error {
	size, sizeErr := strconv.Atoi(chunkBytes)
	ramp, rampErr := time.ParseDuration(rampText)
	client, dialErr := dial(address, "")
	if err := errors.Join(sizeErr, rampErr, dialErr); err != nil {
		return err
	}
	return answerRounds(func(length time.Duration) (int64, time.Duration, error) {
		ctx, cancel := context.WithTimeout(context.Background(), length+deadline)
		defer cancel()
		step, finish, err := open(ctx, client, chunkOf(size))
		if err != nil {
			return 0, 0, err
		}
		if _, _, err := repeat(step, ramp); err != nil {
			return 0, 0, err
		}
		chunks, took, err := repeat(step, length)
		if err != nil {
			return 0, 0, err
		}
		return chunks * int64(size), took, finish()
	})
}
