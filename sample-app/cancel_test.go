package main

import (
	"fmt"
	"testing"
)

func TestACancellationHonoursIfMatch(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		member, item := s.addMember(), s.addItem(1, 10)
		created := s.order(member, item, 3).want(201)
		path := created.header.Get("Location")
		s.do("GET "+path, "", "If-None-Match", created.header.Get("ETag")).want(304)

		// The order shows its member's name, so this outdates the tag although the order's own row is as it was.
		s.do(fmt.Sprint("PATCH /api/members/", member), `{"name":"Grace"}`).want(200)
		current := s.do("GET "+path, "", "If-None-Match", created.header.Get("ETag")).want(200).header.Get("ETag")
		s.do("POST "+path+"/cancel", "", "If-Match", created.header.Get("ETag")).want(412)
		s.do("POST "+path+"/cancel", "", "If-Match", `"7"`).want(412)
		s.do("POST "+path+"/cancel", "", "Sec-Fetch-Site", "cross-site").want(415)
		s.wantStock(item, 7)

		statuses := race(4, 1, func(int, int) reply { return s.do("POST "+path+"/cancel", "", "If-Match", current) })
		equal(t, "statuses", statuses, map[int]int{200: 1, 412: 3})
		s.wantStock(item, 10)

		path = s.order(member, item, 1).want(201).header.Get("Location")
		tag := s.do("POST "+path+"/cancel", "", "If-Match", `"1"`).want(200).header.Get("ETag")
		s.do("GET "+path, "", "If-None-Match", tag).want(304)
	})
}
