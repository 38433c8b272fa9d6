/* The steps of a Viterbi frame that treat a tile's nodes alike, over the `count` tiles that `active` lists.
 * AHEAD more tiles' numbers may be read from that list. Compiled once per path. */
#include <float.h>

#include "simd/lanes.h"
#include "viterbi.h"

#define INTS(pointer) (*(ivec *)(pointer))

/* Lane by lane, since on many processors a gather instruction is the slower way. */
INLINE vec PATH(gather)(const float *values, ivec places) {
    uint32_t place[LANES] __attribute__((aligned(4 * LANES)));
    INTS(place) = places;
    __asm__("" : "+m"(place)); /* loads are cheaper than taking the lanes out of a register */
#define FOUR(k) values[place[k]], values[place[k + 1]], values[place[k + 2]], values[place[k + 3]]
#if LANES == 16
    return (vec){FOUR(0), FOUR(4), FOUR(8), FOUR(12)};
#elif LANES == 8
    return (vec){FOUR(0), FOUR(4)};
#else
    return (vec){FOUR(0)};
#endif
#undef FOUR
}

/* Drops the tokens below `floor`, adds its state's score to each of the rest, and gives the best of those. `values` has
 * a window for each state, whose length is a power of two. A token whose window has run out is left as it is and
 * listed in `unscored`. Returns the length of that list. */
KERNEL_FUNCTION int PATH(add_scores)(Tile *tiles, const Windows *windows, const int32_t *active, int count, float floor,
                                     const float *values, int window, int frame, Lanes *unscored, float *best) {
    const vec none = vfill(-INFINITY), lowest = vfill(floor), length = vfill(window);
    vec top = vfill(LOWEST_SCORE);
    int found = 0, shift = __builtin_ctz(window);
    for (int i = 0; i < count; i++) {
        int number = active[i], later = active[i + AHEAD];
        Tile *tile = tiles + number;
        __builtin_prefetch(tiles[later].score), __builtin_prefetch(tiles[later].state);
        __builtin_prefetch(windows + later);
        unsigned lanes = 0;
        for (int v = 0; v < TILE; v += LANES) {
            vec score = PATH(where_reaching)(AT(tile->score + v), lowest, AT(tile->score + v), none);
            unsigned alive = PATH(reaching)(score, lowest);
            if (LANES == TILE || alive) {
                ivec since = INTS(windows[number].since + v);
                vec age = __builtin_convertvector(frame - since, vec);
                vec ready = PATH(where_reaching)(age, length, none, score);
                ivec place = (INTS(tile->state + v) << shift) + frame - since;
                place = (ivec)PATH(where_reaching)(ready, lowest, (vec)place, vfill(0));
                vec sum = ready + PATH(gather)(values, place);
                top = vmax(sum, top);
                score = PATH(where_reaching)(ready, lowest, sum, score);
                lanes |= (alive & PATH(reaching)(age, length)) << v;
            }
            AT(tile->score + v) = score;
        }
        unscored[found] = (Lanes){number, lanes};
        found += lanes != 0;
    }
    float highest = top[0];
    for (int lane = 1; lane < LANES; lane++) highest = top[lane] > highest ? top[lane] : highest;
    *best = highest;
    return found;
}

/* Lists the tokens' scores, and returns how many there are. `scores` has room for a score in every node. */
KERNEL_FUNCTION int PATH(list_scores)(const Tile *tiles, const int32_t *active, int count, float *scores) {
    int listed = 0;
    for (int i = 0; i < count; i++) {
        const float *score = tiles[active[i]].score;
        unsigned alive = 0;
        __builtin_prefetch(tiles[active[i + AHEAD]].score);
        for (int v = 0; v < TILE; v += LANES) alive |= PATH(reaching)(AT(score + v), vfill(-FLT_MAX)) << v;
#if LANES == 16
        AT(scores + listed) = (vec)_mm512_maskz_compress_ps(alive, AT(score));
        listed += __builtin_popcount(alive);
#else
        for (; alive; alive &= alive - 1) scores[listed++] = score[__builtin_ctz(alive)];
#endif
    }
    return listed;
}

/* Sends a tile's tokens along the exits first:last, and lists those that stay at or above `floor`. */
INLINE void PATH(take_exits)(Exits exits, int first, int last, const float *scores, const int32_t *links, float floor,
                             Moving *moving) {
    Moving list = *moving;
#if LANES == 16
    for (int a = first; a < last; a += LANES) {
        __m512i lane = _mm512_loadu_si512(exits.lane + a), target = _mm512_loadu_si512(exits.target + a);
        vec score = (vec)_mm512_permutexvar_ps(lane, AT(scores)) + AT(exits.weight + a);
        unsigned kept = PATH(reaching)(score, vfill(floor)) & (last - a < LANES ? (1u << (last - a)) - 1 : ~0u);
        __m512i link = _mm512_permutexvar_epi32(lane, _mm512_loadu_si512(links));
        AT(list.score + list.count) = (vec)_mm512_maskz_compress_ps(kept, score);
        INTS(list.link + list.count) = (ivec)_mm512_maskz_compress_epi32(kept, link);
        INTS(list.target + list.count) = (ivec)_mm512_maskz_compress_epi32(kept, target);
        list.count += __builtin_popcount(kept);
    }
#else
    for (int a = first; a < last; a++) {
        int lane = exits.lane[a];
        float score = scores[lane] + exits.weight[a];
        list.score[list.count] = score, list.link[list.count] = links[lane], list.target[list.count] = exits.target[a];
        list.count += score >= floor;
    }
#endif
    moving->count = list.count;
}

/* The last lane of `before`, and then all but the last of `here`. */
INLINE vec PATH(shifted)(vec before, vec here) {
#if LANES == 16
    return (vec)_mm512_alignr_epi32((__m512i)here, (__m512i)before, 15);
#elif LANES == 8
    return (vec)_mm256_alignr_epi8((__m256i)here, (__m256i)_mm256_permute2f128_ps(before, here, 0x21), 12);
#else
    return (vec)quad_shift((iquad)before, (iquad)here);
#endif
}

/* Subtracts `best` from the tokens and drops those below `floor`. The rest go on, along loops and steps, and along
 * exits into moving (2). Tiles with no token leave `active`, whose new length is returned. */
KERNEL_FUNCTION int PATH(advance_tiles)(Tile *tiles, int32_t *active, int count, unsigned char *listed, float best,
                                        float floor, const uint16_t *branching, Exits exits, Moving *moving) {
    const vec none = vfill(-INFINITY), lowest = vfill(floor);
    int left = 0;
    Moving lists[2] = {moving[0], moving[1]};
    lists[0].count = lists[1].count = 0;
    for (int i = 0; i < count; i++) {
        int number = active[i];
        Tile *tile = tiles + number, *later = tiles + active[i + AHEAD];
        __builtin_prefetch(later->score), __builtin_prefetch(later->link);
        __builtin_prefetch(later->loop), __builtin_prefetch(later->step);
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
#pragma GCC unroll 2
            for (int k = 0; k < 2; k++) {
                const int32_t *first = exits.first + 2 * number + k;
                PATH(take_exits)(exits, first[0], first[1], kept, tile->link, floor, lists + k);
            }

        vec scores_before = none, links_before = none;
        for (int v = 0; v < TILE; v += LANES) {
            vec scores = AT(kept + v), links = AT(tile->link + v), staying = scores + AT(tile->loop + v);
            vec arriving = PATH(shifted)(scores_before, scores) + AT(tile->step + v);
            AT(tile->link + v) = PATH(where_reaching)(staying, arriving, links, PATH(shifted)(links_before, links));
            AT(tile->score + v) = vmax(arriving, staying);
            scores_before = scores, links_before = links;
        }
    }
    moving[0].count = lists[0].count, moving[1].count = lists[1].count;
    return left;
}

#undef INTS
