// Package schema tests what a mapping declares of its tables, and the check of a live schema against it, on the
// databases that STEWARD_DATABASES selects. Its tests of Pagila and Sakila also need SCHEMAS_DIR.
package schema
