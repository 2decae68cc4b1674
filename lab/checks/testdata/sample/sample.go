// Package sample has each kind of check, and a test that notices some of them.
package sample

import (
	"errors"
	"strconv"
)

type disk interface {
	Write(n int) error
	Sync() error
}

type node struct {
	disk disk
	seen []int
}

func verifyRange(n int) error {
	if n < 0 || n > 9 {
		return errors.New("out of range")
	}
	return nil
}

func verifyEven(n int) error {
	if n%2 == 0 {
		return nil
	}
	return errors.New("odd")
}

func read(text string) error {
	n, err := strconv.ParseInt(text, 10, 0)
	if err != nil {
		return err
	}
	return errors.Join(verifyRange(int(n)), verifyEven(int(n)))
}

func (n *node) onNumber(number int) {
	if number == 0 {
		return
	}
	n.seen = append(n.seen, number)
}

func (n *node) store(number int) error {
	if err := n.disk.Write(number); err != nil {
		return err
	}
	return n.disk.Sync()
}
