package integration

import (
	"time"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
)

// These map Sakila, and Pagila, which is its port to PostgreSQL. Where the two differ there is a type for each.
type (
	dvdStamp struct {
		LastUpdate *time.Time `db:"last_update,generated"`
	}
	dvdName  struct{ FirstName, LastName string }
	dvdActor struct {
		ID int32 `db:"actor_id,pk,auto"`
		dvdName
		dvdStamp
	}
	dvdCountry struct {
		ID      int32 `db:"country_id,pk,auto"`
		Country string
		dvdStamp
	}
	dvdCity struct {
		ID      int32 `db:"city_id,pk,auto"`
		City    string
		Country pctx.Ref[dvdCountry] `db:"country_id,required"`
		dvdStamp
	}
	dvdAddress struct {
		ID                       int32 `db:"address_id,pk,auto"`
		Address, District, Phone string
		Address2                 *string `db:"address2"`
		PostalCode               *string
		City                     pctx.Ref[dvdCity] `db:"city_id,required"`
		dvdStamp
	}
	dvdCategory struct {
		ID   int32 `db:"category_id,pk,auto"`
		Name string
		dvdStamp
	}
	dvdLanguage struct {
		ID   int32  `db:"language_id,pk,auto"`
		Name string `db:"name,type=char(20)"`
		dvdStamp
	}
	// dvdFilm has its features in an array, or in a SET.
	dvdFilm[Features any] struct {
		ID                          int32 `db:"film_id,pk,auto"`
		Title                       string
		Description, Rating         *string
		ReleaseYear, Length         *int16
		Language                    pctx.Ref[dvdLanguage] `db:"language_id,required"`
		OriginalLanguage            pctx.Ref[dvdLanguage]
		RentalDuration              uint8
		RentalRate, ReplacementCost decimal.Decimal
		SpecialFeatures             Features
		dvdStamp
	}
	dvdFilmActorKey struct{ ActorID, FilmID int32 }
	dvdFilmActor    struct {
		Actor  pctx.Ref[dvdActor] `db:"actor_id,pk"`
		FilmID int32              `db:"film_id,pk"`
		dvdStamp
	}
	dvdFilmCategoryKey struct{ FilmID, CategoryID int32 }
	dvdFilmCategory    struct {
		FilmID     int32 `db:"film_id,pk"`
		CategoryID int32 `db:"category_id,pk"`
		dvdStamp
	}
	dvdInventory struct {
		ID              int32 `db:"inventory_id,pk,auto"`
		FilmID, StoreID int32
		dvdStamp
	}
	dvdStore struct {
		ID             int32 `db:"store_id,pk,auto"`
		ManagerStaffID int32 `db:"manager_staff_id,unique"`
		AddressID      int32
		dvdStamp
	}
	dvdPerson struct {
		dvdName
		Email              *string
		StoreID, AddressID int32
		dvdStamp
	}
	dvdStaff struct {
		ID int32 `db:"staff_id,pk,auto"`
		dvdPerson
		Active   bool
		Username string
		Password *string `db:"password,secret"`
		Picture  []byte
	}

	pagilaCustomer struct {
		ID int32 `db:"customer_id,pk,auto"`
		dvdPerson
		Activebool bool
		Active     *bool
		CreateDate time.Time `db:"create_date,type=date"`
	}
	pagilaRental struct {
		ID          int32     `db:"rental_id,pk,auto"`
		RentalDate  time.Time `db:"rental_date,unique=once"`
		InventoryID int32     `db:"inventory_id,unique=once"`
		CustomerID  int32     `db:"customer_id,unique=once"`
		ReturnDate  *time.Time
		StaffID     int32
		dvdStamp
	}
	pagilaPayment struct {
		ID                            int32 `db:"payment_id,pk,auto"`
		CustomerID, StaffID, RentalID int32
		Amount                        decimal.Decimal
		PaymentDate                   time.Time
	}

	sakilaCustomer struct {
		ID uint32 `db:"customer_id,pk,auto"`
		dvdPerson
		Active     bool
		CreateDate time.Time `db:"create_date,precision=0"`
	}
	sakilaRental struct {
		ID                               int32      `db:"rental_id,pk,auto"`
		RentalDate                       time.Time  `db:"rental_date,precision=0"`
		ReturnDate                       *time.Time `db:"return_date,precision=0"`
		InventoryID, CustomerID, StaffID uint32
		dvdStamp
	}
	sakilaPayment struct {
		ID          uint32                   `db:"payment_id,pk,auto"`
		Customer    pctx.Ref[sakilaCustomer] `db:"customer_id,required"`
		Rental      pctx.Ref[sakilaRental]
		StaffID     uint32
		Amount      decimal.Decimal
		PaymentDate time.Time `db:"payment_date,precision=0"`
		dvdStamp
	}
	sakilaFilmText struct {
		FilmID      int32 `db:"film_id,pk"`
		Title       string
		Description *string
	}
)

func dvdEntities(more ...pctx.Mapping) []pctx.Mapping {
	return append(more,
		pctx.Entity[dvdActor]{Table: "actor"}, pctx.Entity[dvdCountry]{Table: "country"}, pctx.Entity[dvdCity]{Table: "city"},
		pctx.Entity[dvdAddress]{Table: "address"}, pctx.Entity[dvdCategory]{Table: "category"}, pctx.Entity[dvdLanguage]{Table: "language"},
		pctx.Entity[dvdFilmActor]{Table: "film_actor"}, pctx.Entity[dvdFilmCategory]{Table: "film_category"},
		pctx.Entity[dvdInventory]{Table: "inventory"}, pctx.Entity[dvdStore]{Table: "store"}, pctx.Entity[dvdStaff]{Table: "staff"})
}
