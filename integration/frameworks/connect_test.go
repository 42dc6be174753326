package frameworks

import (
	"context"
	"net/http"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/steward/steward/middleware"
)

type text = wrapperspb.StringValue

// rollBackStreams is needed because the Connect protocol puts the error of a stream in its body.
type rollBackStreams struct{ connect.Interceptor }

func (rollBackStreams) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc { return next }

func (rollBackStreams) WrapStreamingHandler(next connect.StreamingHandlerFunc) connect.StreamingHandlerFunc {
	return func(ctx context.Context, conn connect.StreamingHandlerConn) error {
		err := next(ctx, conn)
		if err != nil {
			_ = middleware.SkipCommit(ctx) // too late if the stream has sent a message
		}
		return err
	}
}

func (s store) addInConnect(ctx context.Context, t *text) (*connect.Response[text], error) {
	if err := s.add(ctx, t.GetValue()); err != nil {
		return nil, connect.NewError(connect.CodeFailedPrecondition, err)
	}
	return connect.NewResponse(t), nil
}

// eachProtocol calls a procedure with a note that is refused, one that is good, and the good one again.
func eachProtocol(t *testing.T, handler func(store) http.Handler, call func(*connect.Client[text, text], *text) error) {
	for name, options := range map[string][]connect.ClientOption{"Connect": nil, "gRPC": {connect.WithGRPC()}, "gRPC-Web": {connect.WithGRPCWeb()}} {
		t.Run(name, func(t *testing.T) {
			s := newStore(t)
			server := s.serve(middleware.Transaction(s.f)(handler(s)))
			client := connect.NewClient[text, text](server.Client(), server.URL+"/notes.Notes/Add", options...)
			if err := call(client, wrapperspb.String("bad")); connect.CodeOf(err) != connect.CodeFailedPrecondition {
				t.Errorf("the refused call gave %v", err)
			}
			if err := call(client, wrapperspb.String("good")); err != nil {
				t.Error(err)
			}
			if err := call(client, wrapperspb.String("good")); err == nil || connect.CodeOf(err) != connect.CodeUnknown {
				t.Errorf("the call whose commit failed gave %v", err)
			}
			s.wantOnlyTheGoodNote()
		})
	}
}

func TestAFailedUnaryCallRollsBack(t *testing.T) {
	eachProtocol(t, func(s store) http.Handler {
		return connect.NewUnaryHandler("/notes.Notes/Add", func(ctx context.Context, r *connect.Request[text]) (*connect.Response[text], error) {
			return s.addInConnect(ctx, r.Msg)
		})
	}, func(client *connect.Client[text, text], note *text) error {
		_, err := client.CallUnary(t.Context(), connect.NewRequest(note))
		return err
	})
}

func TestAFailedClientStreamRollsBack(t *testing.T) {
	eachProtocol(t, func(s store) http.Handler {
		return connect.NewClientStreamHandler("/notes.Notes/Add", func(ctx context.Context, stream *connect.ClientStream[text]) (*connect.Response[text], error) {
			stream.Receive()
			return s.addInConnect(ctx, stream.Msg())
		}, connect.WithInterceptors(rollBackStreams{}))
	}, func(client *connect.Client[text, text], note *text) error {
		stream := client.CallClientStream(t.Context())
		if err := stream.Send(note); err != nil {
			return err
		}
		_, err := stream.CloseAndReceive()
		return err
	})
}
