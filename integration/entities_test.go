package integration

// member has an assigned key and a version.
type member struct {
	ID      int64  `db:"id,pk"`
	Name    string `db:"name" validate:"max=40"`
	Age     int    `db:"age" validate:"gte=0"`
	Version int64  `db:"version,version"`
}

// memo has an assigned key and no version.
type memo struct {
	ID   int64  `db:"id,pk"`
	Body string `db:"body"`
}

// ticket has a key made by the database, a unique column and a version.
type ticket struct {
	ID      int64  `db:"id,pk,auto"`
	Code    string `db:"code,unique,size=40"`
	Version int64  `db:"version,version"`
}
