package frameworks

import (
	"io"
	"net/http"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/steward/steward/middleware"
)

func init() { gin.SetMode(gin.TestMode) }

func TestGinRollsBackTheErrorsThatItCollects(t *testing.T) {
	s, engine := newStore(t), gin.New()
	f := s.f

	engine.Use(func(c *gin.Context) {
		if c.Next(); len(c.Errors) > 0 {
			_ = middleware.SkipCommit(c.Request.Context())
		}
	})
	handler := middleware.Transaction(f)(engine)

	engine.POST("/:text", func(c *gin.Context) {
		if err := s.add(c.Request.Context(), c.Param("text")); err != nil {
			_ = c.Error(err) // this sets no status
			return
		}
		c.Status(http.StatusCreated)
	})
	s.check(handler, "", http.StatusOK)
}

func TestGinCanStream(t *testing.T) {
	s, engine := newStore(t), gin.New()
	engine.POST("/", func(c *gin.Context) {
		if err := s.add(c.Request.Context(), "good"); err != nil {
			t.Error(err)
		}
		left := 2
		c.Stream(func(w io.Writer) bool {
			_, _ = io.WriteString(w, "tick ")
			left--
			return left > 0
		})
	})
	if got := s.post(s.serve(middleware.Transaction(s.f)(engine)), "/", http.StatusOK); got != "tick tick " {
		t.Errorf("got %q", got)
	}
	s.wantOnlyTheGoodNote()
}
