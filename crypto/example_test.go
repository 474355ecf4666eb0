package crypto_test

import (
	"fmt"
	"log"

	"github.com/faustfs/faustfs/crypto"
)

// Alice hands bob a key under her signature, and seals a message with it.
func Example() {
	alice, bob := crypto.NewIdentity(crypto.NewSecret()), crypto.NewIdentity(crypto.NewSecret())
	scope, key := crypto.Scope{Volume: [16]byte{1}}, crypto.NewSecret()

	wrapped, err := bob.Recipient().Wrap("example key", key)
	if err != nil {
		log.Fatal(err)
	}
	signature := alice.Sign(scope, "example key", wrapped)
	sealed := key.Seal(nil, "example message", []byte("hello"))

	if !alice.Public().Verify(scope, "example key", wrapped, signature) {
		log.Fatal("the key is not from alice")
	}
	received, err := bob.Unwrap("example key", wrapped)
	if err != nil {
		log.Fatal(err)
	}
	message, err := received.Open(nil, "example message", sealed)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s, opened with %v\n", message, received)
	// Output: hello, opened with [secret]
}
