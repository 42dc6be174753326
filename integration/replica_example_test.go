package integration_test

import (
	"log"
	"net/http"
	"os"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/postgres"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

// This needs two servers, so it is only compiled. TestReadReplicas runs the like.
func Example_readReplica() {
	type Item struct {
		ID int64 `db:"id,pk,auto"`
	}
	primaryURL, replicaURL := os.Getenv("DATABASE_URL"), os.Getenv("REPLICA_URL")
	db, err := postgres.Open(primaryURL)
	if err != nil {
		log.Fatal(err)
	}
	db.DB().SetMaxOpenConns(20)
	db.DB().SetMaxIdleConns(20)
	replica, err := postgres.OpenReplica(replicaURL)
	if err != nil {
		log.Fatal(err)
	}
	f, err := pctx.NewFactory(db, pctx.Config{Replicas: []*pctx.Database{replica}}, pctx.Entity[Item]{})
	if err != nil {
		log.Fatal(err)
	}

	items := repo.MustNew[Item, int64](f)
	list := func(w http.ResponseWriter, r *http.Request) {
		all, err := items.FindAll(r.Context())
		if err != nil {
			web.Error(w, r, err)
			return
		}
		web.Reply(w, r, http.StatusOK, all)
	}
	r := chi.NewRouter()
	r.With(middleware.TransactionWith(f, middleware.Options{ReadOnly: true})).Get("/items", list)
	log.Fatal(http.ListenAndServe("127.0.0.1:8080", r))
}
