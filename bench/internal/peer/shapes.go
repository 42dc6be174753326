package peer

// The statements that the two references share. Each takes its rows as arrays, so its text is constant.
const (
	updateOne = `UPDATE items SET stock = $1, version = version + 1 WHERE id = $2 AND version = $3`

	changedRows = ` = v.value, version = items.version + 1
		FROM (SELECT unnest($1::bigint[]), unnest($2::bigint[]), unnest($3::bigint[])) AS v (id, version, value)
		WHERE items.id = v.id AND items.version = v.version RETURNING 1)`
	updateStocks = `WITH u AS (UPDATE items SET stock` + changedRows
	updatePrices = `WITH u AS (UPDATE items SET price` + changedRows

	// refuseStale fails on the server unless u matched every row, so nothing waits for the client to check.
	refuseStale = ` SELECT (CASE WHEN count(*) = cardinality($1) THEN '0' ELSE 'stale' END)::int FROM u`

	insertItems = `INSERT INTO items (sku, name, price, stock, active, version)
		SELECT unnest($1::text[]), unnest($2::text[]), unnest($3::bigint[]), unnest($4::bigint[]), unnest($5::boolean[]), 1 RETURNING id`
)

// changes gives the arguments of changedRows.
func changes(items []Item, value func(*Item) int64) []any {
	ids, versions, values := make([]int64, len(items)), make([]int64, len(items)), make([]int64, len(items))
	for i := range items {
		ids[i], versions[i], values[i] = items[i].ID, items[i].Version, value(&items[i])
	}
	return []any{ids, versions, values}
}

func stockOf(it *Item) int64 { return it.Stock }
func priceOf(it *Item) int64 { return it.Price }

// columns gives the arguments of insertItems.
func columns(items []Item) []any {
	n := len(items)
	skus, names, prices, stocks, active := make([]string, n), make([]string, n), make([]int64, n), make([]int64, n), make([]bool, n)
	for i := range items {
		it := &items[i]
		skus[i], names[i], prices[i], stocks[i], active[i] = it.SKU, it.Name, it.Price, it.Stock, it.Active
	}
	return []any{skus, names, prices, stocks, active}
}

func quantities(lines []line) []int64 {
	all := make([]int64, len(lines))
	for i, l := range lines {
		all[i] = l.Quantity
	}
	return all
}
