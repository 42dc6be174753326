package integration

import (
	"strings"
	"time"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
)

// The Chinook sample database is a schema that was not designed for Steward. Each association is mapped from both sides.

type chinookGenre struct {
	ID     int64                   `db:"GenreId,pk"`
	Name   *string                 `db:"Name,size=120"`
	Tracks pctx.Many[chinookTrack] `db:"-" rel:"GenreId"`
}

type chinookMediaType struct {
	ID     int64                   `db:"MediaTypeId,pk"`
	Name   *string                 `db:"Name,size=120"`
	Tracks pctx.Many[chinookTrack] `db:"-" rel:"MediaTypeId"`
}

type chinookArtist struct {
	ID     int64                   `db:"ArtistId,pk"`
	Name   *string                 `db:"Name,size=120"`
	Albums pctx.Many[chinookAlbum] `db:"-" rel:"ArtistId"`
}

type chinookAlbum struct {
	ID     int64                   `db:"AlbumId,pk"`
	Title  string                  `db:"Title,size=160"`
	Artist pctx.Ref[chinookArtist] `db:"ArtistId,required"`
	Tracks pctx.Many[chinookTrack] `db:"-" rel:"AlbumId"`
}

type chinookTrack struct {
	ID           int64                         `db:"TrackId,pk"`
	Name         string                        `db:"Name,size=200"`
	Album        pctx.Ref[chinookAlbum]        `db:"AlbumId"`
	MediaType    pctx.Ref[chinookMediaType]    `db:"MediaTypeId,required"`
	Genre        pctx.Ref[chinookGenre]        `db:"GenreId"`
	Composer     *string                       `db:"Composer,size=220"`
	Milliseconds int64                         `db:"Milliseconds"`
	Bytes        *int64                        `db:"Bytes"`
	UnitPrice    decimal.Decimal               `db:"UnitPrice,size=10,scale=2"`
	Sales        pctx.Many[chinookInvoiceLine] `db:"-" rel:"TrackId"`
	Playlists    pctx.Many[chinookPlaylist]    `db:"-" rel:"TrackId,through=PlaylistTrack,to=PlaylistId"`
}

type chinookEmployee struct {
	ID         int64                      `db:"EmployeeId,pk"`
	LastName   string                     `db:"LastName,size=20"`
	FirstName  string                     `db:"FirstName,size=20"`
	Title      *string                    `db:"Title,size=30"`
	ReportsTo  pctx.Ref[chinookEmployee]  `db:"ReportsTo"`
	BirthDate  *time.Time                 `db:"BirthDate,precision=0"`
	HireDate   *time.Time                 `db:"HireDate,precision=0"`
	Address    *string                    `db:"Address,size=70"`
	City       *string                    `db:"City,size=40"`
	State      *string                    `db:"State,size=40"`
	Country    *string                    `db:"Country,size=40"`
	PostalCode *string                    `db:"PostalCode,size=10"`
	Phone      *string                    `db:"Phone,size=24"`
	Fax        *string                    `db:"Fax,size=24"`
	Email      *string                    `db:"Email,size=60"`
	Reports    pctx.Many[chinookEmployee] `db:"-" rel:"ReportsTo"`
	Customers  pctx.Many[chinookCustomer] `db:"-" rel:"SupportRepId"`
}

type chinookCustomer struct {
	ID         int64                     `db:"CustomerId,pk"`
	FirstName  string                    `db:"FirstName,size=40"`
	LastName   string                    `db:"LastName,size=20"`
	Company    *string                   `db:"Company,size=80"`
	Address    *string                   `db:"Address,size=70"`
	City       *string                   `db:"City,size=40"`
	State      *string                   `db:"State,size=40"`
	Country    *string                   `db:"Country,size=40"`
	PostalCode *string                   `db:"PostalCode,size=10"`
	Phone      *string                   `db:"Phone,size=24"`
	Fax        *string                   `db:"Fax,size=24"`
	Email      string                    `db:"Email,size=60"`
	SupportRep pctx.Ref[chinookEmployee] `db:"SupportRepId"`
	Invoices   pctx.Many[chinookInvoice] `db:"-" rel:"CustomerId"`
}

type chinookInvoice struct {
	ID                int64                         `db:"InvoiceId,pk"`
	Customer          pctx.Ref[chinookCustomer]     `db:"CustomerId,required"`
	InvoiceDate       time.Time                     `db:"InvoiceDate,precision=0"`
	BillingAddress    *string                       `db:"BillingAddress,size=70"`
	BillingCity       *string                       `db:"BillingCity,size=40"`
	BillingState      *string                       `db:"BillingState,size=40"`
	BillingCountry    *string                       `db:"BillingCountry,size=40"`
	BillingPostalCode *string                       `db:"BillingPostalCode,size=10"`
	Total             decimal.Decimal               `db:"Total,size=10,scale=2"`
	Lines             pctx.Many[chinookInvoiceLine] `db:"-" rel:"InvoiceId,cascade,orphans"`
}

type chinookInvoiceLine struct {
	ID        int64                    `db:"InvoiceLineId,pk"`
	Invoice   pctx.Ref[chinookInvoice] `db:"InvoiceId,required"`
	Track     pctx.Ref[chinookTrack]   `db:"TrackId,required"`
	UnitPrice decimal.Decimal          `db:"UnitPrice,size=10,scale=2"`
	Quantity  int64                    `db:"Quantity"`
}

type chinookPlaylist struct {
	ID     int64                   `db:"PlaylistId,pk"`
	Name   *string                 `db:"Name,size=120"`
	Tracks pctx.Many[chinookTrack] `db:"-" rel:"PlaylistId,through=PlaylistTrack,to=TrackId"`
}

func chinookMappings() []pctx.Mapping {
	return []pctx.Mapping{
		pctx.Entity[chinookAlbum]{Table: "Album"}, pctx.Entity[chinookArtist]{Table: "Artist"},
		pctx.Entity[chinookCustomer]{Table: "Customer"}, pctx.Entity[chinookEmployee]{Table: "Employee"},
		pctx.Entity[chinookGenre]{Table: "Genre"}, pctx.Entity[chinookInvoice]{Table: "Invoice"},
		pctx.Entity[chinookInvoiceLine]{Table: "InvoiceLine"}, pctx.Entity[chinookMediaType]{Table: "MediaType"},
		pctx.Entity[chinookPlaylist]{Table: "Playlist"}, pctx.Entity[chinookTrack]{Table: "Track"},
	}
}

const chinookDDL = `
CREATE TABLE "Genre" ("GenreId" INTEGER NOT NULL PRIMARY KEY, "Name" VARCHAR(120));
CREATE TABLE "MediaType" ("MediaTypeId" INTEGER NOT NULL PRIMARY KEY, "Name" VARCHAR(120));
CREATE TABLE "Artist" ("ArtistId" INTEGER NOT NULL PRIMARY KEY, "Name" VARCHAR(120));
CREATE TABLE "Album" ("AlbumId" INTEGER NOT NULL PRIMARY KEY, "Title" VARCHAR(160) NOT NULL, "ArtistId" INTEGER NOT NULL,
	FOREIGN KEY ("ArtistId") REFERENCES "Artist" ("ArtistId"));
CREATE TABLE "Track" ("TrackId" INTEGER NOT NULL PRIMARY KEY, "Name" VARCHAR(200) NOT NULL, "AlbumId" INTEGER,
	"MediaTypeId" INTEGER NOT NULL, "GenreId" INTEGER, "Composer" VARCHAR(220), "Milliseconds" INTEGER NOT NULL,
	"Bytes" INTEGER, "UnitPrice" NUMERIC(10,2) NOT NULL,
	FOREIGN KEY ("AlbumId") REFERENCES "Album" ("AlbumId"),
	FOREIGN KEY ("MediaTypeId") REFERENCES "MediaType" ("MediaTypeId"),
	FOREIGN KEY ("GenreId") REFERENCES "Genre" ("GenreId"));
CREATE TABLE "Employee" ("EmployeeId" INTEGER NOT NULL PRIMARY KEY, "LastName" VARCHAR(20) NOT NULL,
	"FirstName" VARCHAR(20) NOT NULL, "Title" VARCHAR(30), "ReportsTo" INTEGER, "BirthDate" DATETIME, "HireDate" DATETIME,
	"Address" VARCHAR(70), "City" VARCHAR(40), "State" VARCHAR(40), "Country" VARCHAR(40), "PostalCode" VARCHAR(10),
	"Phone" VARCHAR(24), "Fax" VARCHAR(24), "Email" VARCHAR(60),
	FOREIGN KEY ("ReportsTo") REFERENCES "Employee" ("EmployeeId"));
CREATE TABLE "Customer" ("CustomerId" INTEGER NOT NULL PRIMARY KEY, "FirstName" VARCHAR(40) NOT NULL,
	"LastName" VARCHAR(20) NOT NULL, "Company" VARCHAR(80), "Address" VARCHAR(70), "City" VARCHAR(40), "State" VARCHAR(40),
	"Country" VARCHAR(40), "PostalCode" VARCHAR(10), "Phone" VARCHAR(24), "Fax" VARCHAR(24), "Email" VARCHAR(60) NOT NULL,
	"SupportRepId" INTEGER,
	FOREIGN KEY ("SupportRepId") REFERENCES "Employee" ("EmployeeId"));
CREATE TABLE "Invoice" ("InvoiceId" INTEGER NOT NULL PRIMARY KEY, "CustomerId" INTEGER NOT NULL,
	"InvoiceDate" DATETIME NOT NULL, "BillingAddress" VARCHAR(70), "BillingCity" VARCHAR(40), "BillingState" VARCHAR(40),
	"BillingCountry" VARCHAR(40), "BillingPostalCode" VARCHAR(10), "Total" NUMERIC(10,2) NOT NULL,
	FOREIGN KEY ("CustomerId") REFERENCES "Customer" ("CustomerId"));
CREATE TABLE "InvoiceLine" ("InvoiceLineId" INTEGER NOT NULL PRIMARY KEY, "InvoiceId" INTEGER NOT NULL,
	"TrackId" INTEGER NOT NULL, "UnitPrice" NUMERIC(10,2) NOT NULL, "Quantity" INTEGER NOT NULL,
	FOREIGN KEY ("InvoiceId") REFERENCES "Invoice" ("InvoiceId"),
	FOREIGN KEY ("TrackId") REFERENCES "Track" ("TrackId"));
CREATE TABLE "Playlist" ("PlaylistId" INTEGER NOT NULL PRIMARY KEY, "Name" VARCHAR(120));
CREATE TABLE "PlaylistTrack" ("PlaylistId" INTEGER NOT NULL, "TrackId" INTEGER NOT NULL, PRIMARY KEY ("PlaylistId", "TrackId"),
	FOREIGN KEY ("PlaylistId") REFERENCES "Playlist" ("PlaylistId"),
	FOREIGN KEY ("TrackId") REFERENCES "Track" ("TrackId"));
CREATE INDEX "IFK_AlbumArtistId" ON "Album" ("ArtistId");
CREATE INDEX "IFK_TrackAlbumId" ON "Track" ("AlbumId");
CREATE INDEX "IFK_TrackMediaTypeId" ON "Track" ("MediaTypeId");
CREATE INDEX "IFK_TrackGenreId" ON "Track" ("GenreId");
CREATE INDEX "IFK_EmployeeReportsTo" ON "Employee" ("ReportsTo");
CREATE INDEX "IFK_CustomerSupportRepId" ON "Customer" ("SupportRepId");
CREATE INDEX "IFK_InvoiceCustomerId" ON "Invoice" ("CustomerId");
CREATE INDEX "IFK_InvoiceLineInvoiceId" ON "InvoiceLine" ("InvoiceId");
CREATE INDEX "IFK_InvoiceLineTrackId" ON "InvoiceLine" ("TrackId");
CREATE INDEX "IFK_PlaylistTrackTrackId" ON "PlaylistTrack" ("TrackId")`

// createChinook creates the empty tables and maps them.
func createChinook(db *testDB) *pctx.Factory {
	db.t.Helper()
	ddl := strings.ReplaceAll(chinookDDL, "DATETIME", db.pick("DATETIME", "TIMESTAMP", "DATETIME"))
	for statement := range strings.SplitSeq(ddl, ";") {
		db.exec(statement)
	}
	return db.mapOnly(pctx.Config{}, chinookMappings()...)
}
