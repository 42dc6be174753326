//go:build ignore

// This program generates the client, without the migrations and test helpers that the benchmark has no use for.
package main

import (
	"errors"
	"log"
	"os"

	"entgo.io/ent/entc"
	"entgo.io/ent/entc/gen"
)

func main() {
	storage, err := gen.NewStorage("sql")
	if err != nil {
		log.Fatal(err)
	}
	storage.SchemaMode &^= gen.Migrate
	err = entc.Generate("./schema", &gen.Config{Storage: storage, Features: []gen.Feature{gen.FeatureUpsert}})
	if err := errors.Join(err, os.RemoveAll("enttest"), os.RemoveAll("hook"), os.RemoveAll("runtime")); err != nil {
		log.Fatal(err)
	}
}
