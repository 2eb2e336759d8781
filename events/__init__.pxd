# The memory layout of the most used records, so that compiled code reads them with no look-up by name.
#
# The classes themselves stay msgspec's. Python lays slots out in alphabetical order, so each list must be
# complete and in that order. A test compares them, and `cython_loader` checks that this Python agrees.

cdef class RequestHeaders:
    cdef object accept, accept_encoding, accept_language, authorization, cache_control, cachetap_probe, cookie
    cdef object forwarded_for, from_varnish, host, if_modified_since, if_none_match, pragma, range, user_agent
    cdef object via, x_forwarded_server

cdef class ResponseHeaders:
    cdef object age, cache_control, cache_status, cdn_cache_control, content_encoding, content_range
    cdef object content_type, date, etag, expires, is_lower_case, is_partial, last_modified, location, server
    cdef object set_cookie, surrogate_control, vary, via, x_accel_expires, x_cache, x_varnish

cdef class Transaction:
    cdef object body_digest, client, client_port, closed_by, complete, connect_time, content_length, delivery
    cdef object end, first_for_site, lost_bytes, method, path, proxied_client, proxied_port
    cdef RequestHeaders request
    cdef object request_bytes, request_end
    cdef ResponseHeaders response
    cdef object response_bytes, response_head_bytes, response_start, server, server_port, site, status, target
    cdef object ts, url, user_digest, version

cdef class LogEntry:
    cdef object client, content_length, content_type, duration, first_byte, host, is_start, line, method, peer
    cdef RequestHeaders request
    cdef ResponseHeaders response
    cdef object result, route, scheme, size, status, target, time, upstream_status, upstream_time, user_agent
    cdef object version

cdef class Node:
    cdef object address, caches, name, port, upstream_seen

cdef class Hop:
    cdef object purpose
    cdef Node receiver
    cdef object role, senders, site_fetched
    cdef Transaction transaction
    cdef object underway

cdef class Baseline:
    cdef object bytes, latency, link, rtt, source

cdef class Stated:
    cdef object latency, log, origin, origin_bytes, origin_status, peer_bytes, result, rtt, software

cdef class Chain:
    cdef object avoidable
    cdef Baseline baseline
    cdef Node cache
    cdef object claimed
    cdef Transaction client
    cdef object collapsed, connect_failure, dns_time, doubt, estimated, extra, outcome, peers, query_wait
    cdef object reason
    cdef Transaction server
    cdef Stated stated

cdef class Verdict:
    cdef object cache, hits, request_ts, site, stale, ts, url

cdef class Measure:
    cdef object cache, doubts, hit_times, metric_sums, miss_times, site, strata, tally, ts

cdef class Clue:
    cdef object bytes, examples, kind, microseconds, requests, scope, subject, sums, ts

cdef class Cell:
    cdef object baseline_bytes, baseline_wait, cache, client, compared_wait, content_type, example
    cdef object fetch_log_squares, fetch_log_wait, fetch_wait, fetches, fetches_timed, origin, origin_bytes
    cdef object origin_status, outcome, prefix, reason, requests, site, status, timed, user_agent, wait
