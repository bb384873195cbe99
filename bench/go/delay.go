package main

import (
	"log"
	"net"
	"sync"
	"time"
)

// Each direction holds at most 64 MiB, which at a 40 ms round trip allows 3 GB/s. Past that, the sender waits.
const (
	slabs     = 64
	slabBytes = 1 << 20
	maxPieces = 1 << 14
)

// A piece is what one read gave. The last piece of a slab carries the slab, to be used again.
type piece struct {
	data []byte
	due  time.Time
	slab []byte
}

func readPieces(from net.Conn, lag time.Duration, free <-chan []byte, pieces chan<- piece) {
	defer close(pieces)
	for slab := range free {
		for used := 0; used < len(slab); {
			count, err := from.Read(slab[used:])
			if err != nil {
				return
			}
			next := piece{data: slab[used : used+count], due: time.Now().Add(lag)}
			if used += count; used == len(slab) {
				next.slab = slab
			}
			pieces <- next
		}
	}
}

// forward copies one direction of a connection, each byte `lag` after it came.
func forward(from, to net.Conn, lag time.Duration) {
	free, pieces := make(chan []byte, slabs), make(chan piece, maxPieces)
	for range slabs {
		free <- make([]byte, slabBytes)
	}
	go readPieces(from, lag, free, pieces)
	for next := range pieces {
		time.Sleep(time.Until(next.due))
		if _, err := to.Write(next.data); err != nil {
			// This ends the reader, and with it this loop.
			from.Close()
		}
		if next.slab != nil {
			free <- next.slab
		}
	}
	to.(*net.TCPConn).CloseWrite()
}

func relay(client net.Conn, target string, lag time.Duration) {
	defer client.Close()
	server, err := net.Dial("tcp", target)
	if err != nil {
		log.Print(err)
		return
	}
	defer server.Close()
	var directions sync.WaitGroup
	directions.Go(func() { forward(client, server, lag) })
	directions.Go(func() { forward(server, client, lag) })
	directions.Wait()
}

// delay is a proxy that adds half of the round trip in each direction. It loses nothing, and sets no rate.
func delay(target, roundTripText string) error {
	roundTrip, err := time.ParseDuration(roundTripText)
	if err != nil {
		return err
	}
	listener, err := listen()
	if err != nil {
		return err
	}
	for {
		client, err := listener.Accept()
		if err != nil {
			return err
		}
		go relay(client, target, roundTrip/2)
	}
}
