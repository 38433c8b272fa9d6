from libc.stdint cimport int32_t, uint16_t

from asrkit.kernels.network cimport Arc, Network

cdef extern from "chains.h" nogil:
    enum: TILE

    ctypedef struct Tile:
        float score[TILE]
        int32_t link[TILE]  # in a search across gaps, complemented in a token that has just crossed one
        int32_t state[TILE]
        float loop[TILE]
        float step[TILE]

    unsigned prune_tile(Tile* tile, float best, float floor)
    int lowest_bit "__builtin_ctz"(unsigned bits)

cdef extern from "viterbi.h" nogil:
    ctypedef struct Exits:
        int32_t* first
        int32_t* lane
        int32_t* target
        float* weight


cdef inline void lay_out(Network network, Tile* tiles, uint16_t* branching) noexcept nogil:
    """Put the emitting nodes in tiles that hold -inf. A node with an arc that its tile cannot hold gets a bit."""
    cdef Tile* tile
    cdef int n, a
    for n in range(network.emitting):
        tile = &tiles[n // TILE]
        tile.state[n % TILE], tile.loop[n % TILE] = network.nodes[n].state, network.nodes[n].loop
        for a in range(network.nodes[n].first, network.nodes[n].last):
            if network.arcs[a].target == n + 1 < network.emitting and (n + 1) % TILE:
                tile.step[n % TILE + 1] = max(tile.step[n % TILE + 1], network.arcs[a].weight)
            else:
                branching[n // TILE] |= 1 << n % TILE


cdef inline void list_exits(Network network, const uint16_t* branching, int tiles, Exits exits) noexcept nogil:
    """The arcs that `lay_out` left out of the tiles. exits.first[0] must be 0."""
    cdef int emitting = network.emitting, count = 0, part, n, a
    cdef unsigned lanes
    cdef Arc arc
    for part in range(2 * tiles):
        lanes = branching[part // 2]
        while lanes:
            n, lanes = part // 2 * TILE + lowest_bit(lanes), lanes & (lanes - 1)
            for a in range(network.nodes[n].first, network.nodes[n].last):
                arc = network.arcs[a]
                if part % 2 == (arc.target >= emitting) and not (arc.target == n + 1 < emitting and (n + 1) % TILE):
                    exits.lane[count], exits.target[count], exits.weight[count] = n % TILE, arc.target, arc.weight
                    count += 1
        exits.first[part + 1] = count
