package main

import (
	"context"
	"net"
	"time"

	"google.golang.org/grpc"
)

type slowConn struct {
	net.Conn
	bytesPerSecond int
}

func (conn slowConn) Read(buffer []byte) (int, error) {
	count, err := conn.Conn.Read(buffer)
	time.Sleep(time.Duration(count) * time.Second / time.Duration(conn.bytesPerSecond))
	return count, err
}

// slowLink reads the socket slowly under wide windows, so that what the server has sent waits in the kernel.
func slowLink(bytesPerSecond int) []grpc.DialOption {
	if bytesPerSecond == 0 {
		return nil
	}
	const window = 2 << 20
	dial := func(ctx context.Context, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err != nil {
			return nil, err
		}
		return slowConn{conn, bytesPerSecond}, conn.(*net.TCPConn).SetReadBuffer(64 << 10)
	}
	return []grpc.DialOption{
		grpc.WithContextDialer(dial),
		grpc.WithInitialWindowSize(window),
		grpc.WithInitialConnWindowSize(window),
	}
}
