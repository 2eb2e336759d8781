cimport cython
from ...events cimport Transaction
from ..common.bounded_table cimport BoundedTable
from ..findings.evidence_collector cimport EvidenceCollector, add_sum
from .fetch cimport Fetch
from .patterns cimport group_of, is_exact, is_file
from .urls cimport Url

@cython.final
cdef class ScopeTable:
    cdef EvidenceCollector evidence
    cdef BoundedTable groups
    cdef tuple scopes_for(self, Fetch fetch, kind, header, bint has_group)
    cdef refuse_group(self, Fetch fetch)
    cdef note_personal(self, Url url, Transaction client)
    cdef warn(self, site, section, doubts)
