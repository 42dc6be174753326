package track_test

import (
	"testing"

	"github.com/steward/steward/internal/testing/testunit"
)

func TestManyToMany(t *testing.T) {
	for _, c := range []struct {
		name        string
		edit        func(*world)
		tags, posts string // of each post, and of each tag
	}{
		{"Add", func(w *world) { w.post1.Tags.Add(w.tag3) }, "[1 2 3] []", "[1] [1] [1]"},
		{"Add on the other side", func(w *world) { w.tag3.Posts.Add(w.post1) }, "[1 2 3] []", "[1] [1] [1]"},
		{"Add another instance", func(w *world) { w.post1.Tags.Add(&tag{ID: 3}) }, "[1 2 3] []", "[1] [1] [1]"},
		{"Add on both sides", func(w *world) { w.post1.Tags.Add(w.tag3); w.tag3.Posts.Add(w.post1) }, "[1 2 3] []", "[1] [1] [1]"},
		{"Add a member", func(w *world) { w.post1.Tags.Add(w.tag1) }, "[1 2] []", "[1] [1] []"},
		{"Add, and Remove on the other side", func(w *world) { w.post1.Tags.Add(w.tag3); w.tag3.Posts.Remove(w.post1) }, "[1 2] []", "[1] [1] []"},

		{"Remove", func(w *world) { w.post1.Tags.Remove(w.tag1) }, "[2] []", "[] [1] []"},
		{"Remove on the other side", func(w *world) { w.tag1.Posts.Remove(w.post1) }, "[2] []", "[] [1] []"},
		{"Remove another instance", func(w *world) { w.post1.Tags.Remove(&tag{ID: 1}) }, "[2] []", "[] [1] []"},

		{"Replace", func(w *world) { w.post1.Tags.Replace(w.tag3, w.tag2) }, "[3 2] []", "[] [1] [1]"},
		{"Replace on the other side", func(w *world) { w.tag1.Posts.Replace(w.post2) }, "[2] [1]", "[2] [1] []"},
		{"Add on the other side after Replace", func(w *world) { w.post1.Tags.Replace(); w.tag1.Posts.Add(w.post1) }, "[1] []", "[1] [] []"},
		{"Replace after Add on the other side", func(w *world) { w.tag3.Posts.Add(w.post1); w.post1.Tags.Replace() }, "[] []", "[] [] []"},
		{"assign a collection", func(w *world) {
			var tags testunit.Many[tag]
			tags.Add(w.tag3)
			w.post1.Tags = tags
		}, "[3] []", "[] [] [1]"},
		{"persist a post", func(w *world) {
			p := &post{ID: 9}
			p.Tags.Add(w.tag1)
			w.Persist(p)
		}, "[1 2] []", "[1 9] [1] []"},
	} {
		eachLoad(t, c.name, c.edit, func(w *world) {
			testunit.Want(w.t, keys(&w.post1.Tags, &w.post2.Tags), c.tags)
			testunit.Want(w.t, keys(&w.tag1.Posts, &w.tag2.Posts, &w.tag3.Posts), c.posts)
			testunit.Must(w.t, w.TakeErr())
		})
	}
}

func TestCopiedCollectionHasTheSameLinks(t *testing.T) {
	w := loaded(t)
	w.post2.Tags = w.post1.Tags
	w.Notice()
	testunit.Want(t, keys(&w.post1.Tags, &w.post2.Tags), "[1 2] [1 2]")
	testunit.Want(t, keys(&w.tag1.Posts), "[1 2]")
}

func TestReplaceShowsOnTheOtherSideBeforeItsLoad(t *testing.T) {
	w := unloaded(t)
	testunit.Fill(w.Unit, &w.tag1.Posts, w.post1)
	w.post1.Tags.Replace(w.tag3)
	testunit.Want(t, keys(&w.post1.Tags), "[3]")
	testunit.Want(t, keys(&w.tag1.Posts), "[]")
}
