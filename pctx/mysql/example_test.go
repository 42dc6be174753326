package mysql_test

import (
	"fmt"
	"log"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/pctx/mysql"
)

func ExampleOpen() {
	db, err := mysql.Open("mysql://shop:secret@127.0.0.1:3306/shop")
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	db.DB().SetMaxOpenConns(10)
}

// A mistake in the DSN is named before any connection is made, and without the password.
func ExampleOpen_mistake() {
	_, err := mysql.Open("mysql://shop:secret@127.0.0.1:3306")
	fmt.Println(err)
	// Output: mysql: the DSN names no database; end it with /database
}

func ExampleWrap() {
	pool := sqlx.MustOpen("mysql", "shop:secret@tcp(127.0.0.1:3306)/shop?clientFoundRows=true&parseTime=true&time_zone=%27%2B00%3A00%27")
	db, err := mysql.Wrap(pool)
	if err != nil {
		log.Fatal(err) // lists each setting that is missing
	}
	defer db.Close()
}
