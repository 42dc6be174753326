// Package faults runs the sample shop as real processes on real servers, breaks them while clients check out, and then
// compares what the clients were told with what the database holds.
//
// The tests need Docker and take minutes, so they skip unless STEWARD_FAULTS is set:
//
//	STEWARD_FAULTS=short go test -count=1 -v ./integration/faults
//	STEWARD_FAULTS=full go test -count=1 -v -timeout=90m ./integration/faults
//
// STEWARD_FAULT_COUNT, STEWARD_FAILOVERS and STEWARD_PARTITIONS set the counts of the run on Patroni. It needs the image
// that ".ci/images/build patroni" makes, or one like it in PATRONI_IMAGE.
//
// Only the full form builds the image and starts the stacks of docker-compose.yml. POSTGRES_IMAGE, MARIADB_IMAGE,
// HAPROXY_IMAGE and GO_IMAGE override the official images. Every server is started here and removed afterwards.
package faults
