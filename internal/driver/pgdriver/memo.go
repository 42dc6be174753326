package pgdriver

import (
	"sync"
	"time"
)

const maxMemo = 1024

// memo is a small cache that starts afresh when it is full. Its zero value is empty, and it is safe for concurrent use.
type memo[K comparable, V any] struct {
	mu      sync.RWMutex
	entries map[K]memoEntry[V]
}

type memoEntry[V any] struct {
	value   V
	expires time.Time
}

func (m *memo[K, V]) load(key K) (V, bool) {
	m.mu.RLock()
	entry, ok := m.entries[key]
	m.mu.RUnlock()
	return entry.value, ok && (entry.expires.IsZero() || time.Now().Before(entry.expires))
}

// store keeps v for a lifetime, or for good if that is zero.
func (m *memo[K, V]) store(key K, v V, lifetime time.Duration) {
	entry := memoEntry[V]{value: v}
	if lifetime > 0 {
		entry.expires = time.Now().Add(lifetime)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.entries == nil || len(m.entries) >= maxMemo {
		m.entries = map[K]memoEntry[V]{}
	}
	m.entries[key] = entry
}

func (m *memo[K, V]) delete(key K) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.entries, key)
}

func (m *memo[K, V]) clear() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.entries = nil
}
