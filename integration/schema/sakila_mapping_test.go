package schema

import (
	"time"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
)

// These map Sakila, and Pagila, which is its port to PostgreSQL. Where the two differ there is a type for each, or a
// type parameter: Features is an array or a SET.
type (
	dvdStamp struct {
		LastUpdate *time.Time `db:"last_update,generated"`
	}
	dvdName struct {
		FirstName string
		LastName  string
	}
	dvdActor struct {
		ID        int32 `db:"actor_id,pk,auto"`
		FirstName string
		LastName  string `db:"last_name,index"`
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
		Country pctx.Ref[dvdCountry] `db:"country_id,required,ondelete=restrict"`
		dvdStamp
	}
	dvdAddress struct {
		ID                       int32 `db:"address_id,pk,auto"`
		Address, District, Phone string
		Address2                 *string `db:"address2"`
		PostalCode               *string
		City                     pctx.Ref[dvdCity] `db:"city_id,required,ondelete=restrict"`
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
	dvdFilm[Features any] struct {
		ID                  int32  `db:"film_id,pk,auto"`
		Title               string `db:"title,index"`
		Description, Rating *string
		ReleaseYear, Length *int16
		Language            pctx.Ref[dvdLanguage] `db:"language_id,required,ondelete=restrict"`
		OriginalLanguage    pctx.Ref[dvdLanguage] `db:"original_language_id,ondelete=restrict"`
		RentalDuration      uint8                 `db:"rental_duration,default=3"`
		RentalRate          decimal.Decimal       `db:"rental_rate,size=4,scale=2,default=4.99"`
		ReplacementCost     decimal.Decimal       `db:"replacement_cost,size=5,scale=2,default=19.99"`
		SpecialFeatures     Features
		dvdStamp
	}
	dvdFilmActorKey            struct{ Actor, Film int32 }
	dvdFilmActor[Features any] struct {
		Actor pctx.Ref[dvdActor]          `db:"actor_id,pk,ondelete=restrict"`
		Film  pctx.Ref[dvdFilm[Features]] `db:"film_id,pk,ondelete=restrict"`
		dvdStamp
	}
	dvdFilmCategoryKey            struct{ Film, Category int32 }
	dvdFilmCategory[Features any] struct {
		Film     pctx.Ref[dvdFilm[Features]] `db:"film_id,pk,ondelete=restrict"`
		Category pctx.Ref[dvdCategory]       `db:"category_id,pk,ondelete=restrict"`
		dvdStamp
	}
	dvdInventory[Features any] struct {
		ID    int32                       `db:"inventory_id,pk,auto"`
		Film  pctx.Ref[dvdFilm[Features]] `db:"film_id,required,ondelete=restrict"`
		Store pctx.Ref[dvdStore]          `db:"store_id,required,ondelete=restrict"`
		dvdStamp
	}
	dvdStore struct {
		ID      int32                `db:"store_id,pk,auto"`
		Manager pctx.Ref[dvdStaff]   `db:"manager_staff_id,required,unique"`
		Address pctx.Ref[dvdAddress] `db:"address_id,required,ondelete=restrict"`
		dvdStamp
	}
	dvdPerson struct {
		dvdName
		Email   *string
		Store   pctx.Ref[dvdStore]   `db:"store_id,required,ondelete=restrict"`
		Address pctx.Ref[dvdAddress] `db:"address_id,required,ondelete=restrict"`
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
		ID         int32 `db:"rental_id,pk,auto"`
		RentalDate time.Time
		ReturnDate *time.Time
		Inventory  pctx.Ref[dvdInventory[[]string]] `db:"inventory_id,required,ondelete=restrict"`
		Customer   pctx.Ref[pagilaCustomer]         `db:"customer_id,required,ondelete=restrict"`
		Staff      pctx.Ref[dvdStaff]               `db:"staff_id,required,ondelete=restrict"`
		dvdStamp
	}
	pagilaPayment struct {
		ID          int32                    `db:"payment_id,pk,auto"`
		Customer    pctx.Ref[pagilaCustomer] `db:"customer_id,required"`
		Staff       pctx.Ref[dvdStaff]       `db:"staff_id,required"`
		Rental      pctx.Ref[pagilaRental]   `db:"rental_id,required"`
		Amount      decimal.Decimal          `db:"amount,size=5,scale=2"`
		PaymentDate time.Time
	}

	sakilaCustomer struct {
		ID int32 `db:"customer_id,pk,auto"`
		dvdPerson
		Active     bool
		CreateDate time.Time `db:"create_date,precision=0"`
	}
	sakilaRental struct {
		ID         int32                           `db:"rental_id,pk,auto"`
		RentalDate time.Time                       `db:"rental_date,precision=0"`
		ReturnDate *time.Time                      `db:"return_date,precision=0"`
		Inventory  pctx.Ref[dvdInventory[*string]] `db:"inventory_id,required,ondelete=restrict"`
		Customer   pctx.Ref[sakilaCustomer]        `db:"customer_id,required,ondelete=restrict"`
		Staff      pctx.Ref[dvdStaff]              `db:"staff_id,required,ondelete=restrict"`
		dvdStamp
	}
	sakilaPayment struct {
		ID          uint32                   `db:"payment_id,pk,auto"`
		Customer    pctx.Ref[sakilaCustomer] `db:"customer_id,required,ondelete=restrict"`
		Staff       pctx.Ref[dvdStaff]       `db:"staff_id,required,ondelete=restrict"`
		Rental      pctx.Ref[sakilaRental]   `db:"rental_id,ondelete=setnull"`
		Amount      decimal.Decimal          `db:"amount,size=5,scale=2"`
		PaymentDate time.Time                `db:"payment_date,precision=0"`
		dvdStamp
	}
	sakilaFilmText struct {
		FilmID      int32 `db:"film_id,pk"`
		Title       string
		Description *string
	}
)

// The views.
type (
	dvdActorInfo struct {
		ActorID int32 `db:"actor_id,pk"`
		dvdName
		FilmInfo *string
	}
	dvdStaffListing struct {
		ID                                  int32 `db:"id,pk"`
		Name, Address, Phone, City, Country string
		ZipCode                             *string            `db:"zip code"`
		Store                               pctx.Ref[dvdStore] `db:"sid"`
	}
	dvdCustomerListing struct {
		dvdStaffListing
		Notes string
	}
	dvdFilmListing struct {
		Film                int32  `db:"fid,pk"`
		Category            string `db:"category,pk"`
		Title, Actors       string
		Description, Rating *string
		Price               decimal.Decimal
		Length              *int16
	}
	dvdNicerFilmListing dvdFilmListing
	dvdCategorySales    struct {
		Category   string `db:"category,pk"`
		TotalSales decimal.Decimal
	}
	dvdStoreSales struct {
		Store      string `db:"store,pk"`
		Manager    string
		TotalSales decimal.Decimal
	}
	pagilaCategoryRentals dvdCategorySales
)

var (
	oneRental   = []pctx.Index{{Name: "one_rental", Columns: []string{"rental_date", "inventory_id", "customer_id"}, Unique: true}}
	byLastName  = []pctx.Index{{Name: "idx_last_name", Columns: []string{"last_name"}}}
	byStoreFilm = []pctx.Index{{Name: "idx_store_id_film_id", Columns: []string{"store_id", "film_id"}}}
)

func dvdEntities[Features any](more ...pctx.Mapping) []pctx.Mapping {
	return append(more,
		pctx.Entity[dvdActor]{Table: "actor"}, pctx.Entity[dvdCountry]{Table: "country"}, pctx.Entity[dvdCity]{Table: "city"},
		pctx.Entity[dvdAddress]{Table: "address"}, pctx.Entity[dvdCategory]{Table: "category"}, pctx.Entity[dvdLanguage]{Table: "language"},
		pctx.Entity[dvdFilm[Features]]{Table: "film"}, pctx.Entity[dvdFilmActor[Features]]{Table: "film_actor"},
		pctx.Entity[dvdFilmCategory[Features]]{Table: "film_category"}, pctx.Entity[dvdInventory[Features]]{Table: "inventory", Indexes: byStoreFilm},
		pctx.Entity[dvdStore]{Table: "store"}, pctx.Entity[dvdStaff]{Table: "staff"},

		pctx.Entity[dvdActorInfo]{Table: "actor_info", View: true}, pctx.Entity[dvdStaffListing]{Table: "staff_list", View: true},
		pctx.Entity[dvdCustomerListing]{Table: "customer_list", View: true}, pctx.Entity[dvdFilmListing]{Table: "film_list", View: true},
		pctx.Entity[dvdNicerFilmListing]{Table: "nicer_but_slower_film_list", View: true},
		pctx.Entity[dvdCategorySales]{Table: "sales_by_film_category", View: true}, pctx.Entity[dvdStoreSales]{Table: "sales_by_store", View: true})
}

var (
	pagila = dvdEntities[[]string](pctx.Entity[pagilaCustomer]{Table: "customer", Indexes: byLastName}, pctx.Entity[pagilaRental]{Table: "rental", Indexes: oneRental},
		pctx.Entity[pagilaPayment]{Table: "payment"}, pctx.Entity[pagilaCategoryRentals]{Table: "rental_by_category", View: true})
	sakila = dvdEntities[*string](pctx.Entity[sakilaCustomer]{Table: "customer", Indexes: byLastName}, pctx.Entity[sakilaRental]{Table: "rental", Indexes: oneRental},
		pctx.Entity[sakilaPayment]{Table: "payment"}, pctx.Entity[sakilaFilmText]{Table: "film_text"})
)
