/* The steps of a Viterbi frame that treat a tile's nodes alike, over the `count` tiles that `active` lists.
 * Compiled once per path. */
#include "simd/lanes.h"
#include "viterbi.h"

#define INTS(pointer) (*(ivec *)(pointer))

/* Finds each node's place in the windows, whose length is a power of two. Lists in `unscored` the nodes that have a
 * token and whose window has run out, and returns the length of that list. */
KERNEL_FUNCTION int PATH(find_scores)(const Tile *tiles, Windows *windows, const int32_t *active, int count,
                                      float floor, int frame, int window, Lanes *unscored) {
    int found = 0, shift = __builtin_ctz(window);
    for (int i = 0; i < count; i++) {
        const Tile *tile = tiles + active[i];
        Windows *own = windows + active[i];
        unsigned lanes = 0;
        for (int v = 0; v < TILE; v += LANES) {
            ivec age = frame - INTS(own->since + v);
            INTS(own->place + v) = (INTS(tile->state + v) << shift) + (age & (window - 1));
            unsigned expired = PATH(reaching)(__builtin_convertvector(age, vec), vfill(window));
            lanes |= (expired & PATH(reaching)(AT(tile->score + v), vfill(floor))) << v;
        }
        unscored[found] = (Lanes){active[i], lanes};
        found += lanes != 0;
    }
    return found;
}

/* Drops the tokens below `floor`, adds its state's score to each of the rest, and returns the best. */
KERNEL_FUNCTION float PATH(add_scores)(Tile *tiles, const Windows *windows, const int32_t *active, int count,
                                       float floor, const float *values) {
    vec top = vfill(LOWEST_SCORE);
    for (int i = 0; i < count; i++)
        for (int v = 0; v < TILE; v += LANES) {
            /* Lane by lane, since on many processors a gather instruction is the slower way. */
            const int32_t *place = windows[active[i]].place + v;
#define FOUR(k) values[place[k]], values[place[k + 1]], values[place[k + 2]], values[place[k + 3]]
#if LANES == 16
            vec found = {FOUR(0), FOUR(4), FOUR(8), FOUR(12)};
#elif LANES == 8
            vec found = {FOUR(0), FOUR(4)};
#else
            vec found = {FOUR(0)};
#endif
#undef FOUR
            vec *score = (vec *)(tiles[active[i]].score + v);
            *score = PATH(where_reaching)(*score, vfill(floor), *score + found, vfill(-INFINITY));
            top = vmax(*score, top);
        }
    float best = top[0];
    for (int lane = 1; lane < LANES; lane++) best = top[lane] > best ? top[lane] : best;
    return best;
}

/* Sends a tile's tokens along its exits, and lists those that stay at or above `floor`. */
INLINE void PATH(take_exits)(Exits *exits, int tile, const float *scores, const int32_t *links, float floor) {
    const Exits e = *exits;
    int taken = e.taken, last = e.first[tile + 1];
#if LANES == 16
    for (int a = e.first[tile]; a < last; a += LANES) {
        __m512i lane = _mm512_loadu_si512(e.lane + a);
        vec score = (vec)_mm512_permutexvar_ps(lane, AT(scores)) + AT(e.weight + a);
        unsigned kept = PATH(reaching)(score, vfill(floor)) & (last - a < LANES ? (1u << (last - a)) - 1 : ~0u);
        __m512i link = _mm512_permutexvar_epi32(lane, _mm512_loadu_si512(links));
        AT(e.token_score + taken) = (vec)_mm512_maskz_compress_ps(kept, score);
        INTS(e.token_link + taken) = (ivec)_mm512_maskz_compress_epi32(kept, link);
        INTS(e.token_target + taken) = (ivec)_mm512_maskz_compress_epi32(kept, _mm512_loadu_si512(e.target + a));
        taken += __builtin_popcount(kept);
    }
#else
    for (int a = e.first[tile]; a < last; a++) {
        int lane = e.lane[a];
        float score = scores[lane] + e.weight[a];
        e.token_score[taken] = score, e.token_link[taken] = links[lane], e.token_target[taken] = e.target[a];
        taken += score >= floor;
    }
#endif
    exits->taken = taken;
}

/* Subtracts `best` from the tokens and drops those below `floor`. The rest go on, along loops, steps and both sets of
 * exits. Tiles with no token leave `active`, whose new length is returned. The float before `tiles` is read. */
KERNEL_FUNCTION int PATH(advance_tiles)(Tile *tiles, int32_t *active, int count, unsigned char *listed, float best,
                                        float floor, const uint16_t *branching, Exits *exits) {
    const vec none = vfill(-INFINITY), lowest = vfill(floor);
    int left = 0;
    exits[0].taken = exits[1].taken = 0;
    for (int i = 0; i < count; i++) {
        int number = active[i];
        Tile *tile = tiles + number;
        float kept[TILE];
        unsigned alive = 0;
        for (int v = 0; v < TILE; v += LANES) {
            vec score = AT(tile->score + v) - best;
            AT(kept + v) = PATH(where_reaching)(score, lowest, score, none);
            alive |= PATH(reaching)(score, lowest) << v;
        }
        listed[number] = alive != 0;
        active[left] = number;
        left += alive != 0;
        if (alive & branching[number])
            for (int k = 0; k < 2; k++) PATH(take_exits)(exits + k, number, kept, tile->link, floor);

        /* Downwards, so that the node before is read before it changes. The first node's step weighs -inf. */
        for (int v = TILE - LANES; v >= 0; v -= LANES) {
            const char *shifted = (const char *)tile + (v - 1) * (ptrdiff_t)sizeof(float);
            vec before = AT(shifted + offsetof(Tile, score)) - best, staying = AT(kept + v) + AT(tile->loop + v);
            vec arriving = vmax(PATH(where_reaching)(before, lowest, before, none) + AT(tile->step + v), none);
            vec link_before = AT(shifted + offsetof(Tile, link));
            AT(tile->link + v) = PATH(where_reaching)(staying, arriving, AT(tile->link + v), link_before);
            AT(tile->score + v) = vmax(arriving, staying);
        }
    }
    return left;
}

#undef INTS
