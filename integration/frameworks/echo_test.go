package frameworks

import (
	"net/http"
	"testing"

	"github.com/labstack/echo/v4"

	"github.com/steward/steward/middleware"
)

func (s store) addInEcho(c echo.Context) error {
	if err := s.add(c.Request().Context(), c.Param("text")); err != nil {
		return echo.NewHTTPError(http.StatusBadRequest, err.Error())
	}
	return c.NoContent(http.StatusCreated)
}

func TestEchoInsideTheMiddlewareRollsBackItsErrors(t *testing.T) {
	s, e := newStore(t), echo.New()
	e.POST("/:text", s.addInEcho)
	s.check(middleware.Transaction(s.f)(e), "", http.StatusBadRequest)
}

func TestAnEchoGroupRollsBackItsErrors(t *testing.T) {
	s, e := newStore(t), echo.New()
	f := s.f

	answerErrors := func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			if err := next(c); err != nil {
				_ = middleware.SkipCommit(c.Request().Context())
				c.Error(err)
			}
			return nil
		}
	}
	api := e.Group("/api", echo.WrapMiddleware(middleware.Transaction(f)), answerErrors)

	api.POST("/:text", s.addInEcho)
	s.check(e, "/api", http.StatusBadRequest)
}
