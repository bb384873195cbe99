// The benchmark's Go programs, in one binary. Servers print their address. The others read a number of seconds from
// each line of standard input, work for that long, and print what they did.
package main

import (
	"errors"
	"log"
	"os"
	"runtime/debug"
)

const usage = `usage:
  peer serve
  peer delay ADDRESS ROUND_TRIP
  peer place ADDRESS ORDER_FILE [CERTIFICATE_FILE]
  peer download|upload ADDRESS CHUNK_BYTES RAMP`

func run(args []string) error {
	switch {
	case len(args) == 1 && args[0] == "serve":
		return serve()
	case len(args) == 3 && args[0] == "delay":
		return delay(args[1], args[2])
	case len(args) == 3 && args[0] == "place":
		return place(args[1], args[2], "")
	case len(args) == 4 && args[0] == "place":
		return place(args[1], args[2], args[3])
	case len(args) == 4 && args[0] == "download":
		return transfer(download, args[1], args[2], args[3])
	case len(args) == 4 && args[0] == "upload":
		return transfer(upload, args[1], args[2], args[3])
	}
	return errors.New(usage)
}

func main() {
	// The same as GOGC=400: with so small a heap, the default spends much of the core on collecting.
	debug.SetGCPercent(400)
	log.SetFlags(0)
	if err := run(os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}
