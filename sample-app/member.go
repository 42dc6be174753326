package main

// Member is a customer. An entity is a plain struct: its tags name the columns, and assigning to a
// field of a loaded one is all it takes to have the change written.
type Member struct {
	ID       int64   `db:"id,pk,auto"`
	Name     string  `db:"name"`
	Email    *string `db:"email,unique" json:"email"` // NULL when there is none; the json tag names it in a 409
	Age      int     `db:"age"`
	Nickname *string `db:"nickname"`
	Version  int64   `db:"version,version"`
}

// MemberInput is all that a client may write. A field added to Member stays out of reach until it is added here.
type MemberInput struct {
	Name     string  `json:"name" validate:"required,max=200" example:"Ada Example"`
	Email    *string `json:"email" validate:"omitempty,email,max=254" example:"ada@example.com" doc:"No two members have the same one."`
	Age      int     `json:"age" validate:"gte=0" example:"36"`
	Nickname *string `json:"nickname" validate:"omitempty,max=200" example:"ada"`
}

// MemberView is all that a client may read.
type MemberView struct {
	ID int64 `json:"id"`
	MemberInput
	Version int64 `json:"version"`
}
