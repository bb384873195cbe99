// Calls each Wirebeat service from Go.
//
// From this folder, with protoc-gen-go and protoc-gen-go-grpc on the PATH:
//
//	npx buf generate && go run . localhost:50051
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	customerv1 "example/gen/customer/v1"
	echov1 "example/gen/echo/v1"
	heartbeatv1 "example/gen/heartbeat/v1"
	queuev1 "example/gen/queue/v1"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	conn := must(grpc.NewClient(os.Args[1], grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer conn.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()

	echo := echov1.NewEchoServiceClient(conn)
	fmt.Println("echo:", must(echo.Echo(ctx, &echov1.EchoRequest{Message: "one two"})).Message)

	devices := heartbeatv1.NewHeartbeatServiceClient(conn)
	must(devices.Beat(ctx, &heartbeatv1.BeatRequest{DeviceId: "pump-1", Labels: map[string]string{"site": "north"}}))
	device := must(devices.GetDevice(ctx, &heartbeatv1.GetDeviceRequest{DeviceId: "pump-1"})).Device
	fmt.Println("device:", device.DeviceId, device.Labels["site"], map[bool]string{true: "online", false: "offline"}[device.Online])

	queues := queuev1.NewQueueServiceClient(conn)
	must(queues.Send(ctx, &queuev1.SendRequest{Queue: "jobs", Messages: []*queuev1.Message{{Body: []byte("hello")}}}))
	job := must(queues.Receive(ctx, &queuev1.ReceiveRequest{Queue: "jobs"})).Messages[0]
	must(queues.Ack(ctx, &queuev1.AckRequest{Queue: "jobs", Receipts: []string{job.Receipt}}))
	fmt.Println("queue:", string(job.Body))

	customers := customerv1.NewCustomerServiceClient(conn)
	ada := &customerv1.Customer{FirstName: "Ada", Email: fmt.Sprintf("%d@example.com", time.Now().UnixNano())}
	fmt.Println("customer:", must(customers.CreateCustomer(ctx, &customerv1.CreateCustomerRequest{Customer: ada})).Message)
	_, err := customers.CreateCustomer(ctx, &customerv1.CreateCustomerRequest{})
	for _, detail := range status.Convert(err).Details() {
		if bad, ok := detail.(*errdetails.BadRequest); ok {
			fmt.Println("refused:", bad.FieldViolations[0].Field, bad.FieldViolations[0].Description)
		}
	}
}
