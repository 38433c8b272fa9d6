/* One frame of multiplex Viterbi. Compiled once per path; `width` is a multiple of that path's LANES. */
#include "multiplex.h"

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (ivec){__VA_ARGS__})
#endif
#define FOUR(f, x, i) f(x, i), f(x, i + 1), f(x, i + 2), f(x, i + 3)
#if LANES == 16
#define EACH(f, x) FOUR(f, x, 0), FOUR(f, x, 4), FOUR(f, x, 8), FOUR(f, x, 12)
#elif LANES == 8
#define EACH(f, x) FOUR(f, x, 0), FOUR(f, x, 4)
#else
#define EACH(f, x) FOUR(f, x, 0)
#endif
#define PARTNER(distance, lane) ((lane) ^ (distance))
#define ZIPPED(start, lane) ((start) + (lane) / 2 + (lane) % 2 * LANES)

/* The largest lane, in every lane. */
INLINE vec PATH(greatest)(vec x) {
#if LANES > 8
    x = vmax(x, SHUFFLE(x, x, EACH(PARTNER, 8)));
#endif
#if LANES > 4
    x = vmax(x, SHUFFLE(x, x, EACH(PARTNER, 4)));
#endif
    x = vmax(x, SHUFFLE(x, x, EACH(PARTNER, 2)));
    return vmax(x, SHUFFLE(x, x, EACH(PARTNER, 1)));
}

INLINE vec PATH(select)(ivec mask, vec yes, vec no) { return (vec)(((ivec)yes & mask) | ((ivec)no & ~mask)); }

/* A bit for each lane in which a >= b. */
INLINE unsigned PATH(at_least)(vec a, vec b) {
#if LANES == 16
    return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ);
#elif LANES == 8
    return _mm256_movemask_ps((__m256)(a >= b));
#elif defined(__x86_64__)
    return _mm_movemask_ps((__m128)(a >= b));
#else
    ivec holds = a >= b;
    return (holds[0] & 1) | (holds[1] & 2) | (holds[2] & 4) | (holds[3] & 8);
#endif
}

/* out (BLOCK, width): lane l gets row[l] of rows (scenes, BLOCK). Zipping log2(LANES) times transposes a square. */
KERNEL_FUNCTION void PATH(transpose)(const float *rows, const int32_t *row, int width, float *out) {
    for (int lane = 0; lane < width; lane += LANES)
        for (int frame = 0; frame < BLOCK; frame += LANES) {
            vec square[LANES], zipped[LANES];
            for (int i = 0; i < LANES; i++) square[i] = AT(rows + row[lane + i] * BLOCK + frame);
#pragma GCC unroll 4
            for (int round = 1; round < LANES; round *= 2) {
                for (int i = 0; i < LANES / 2; i++) {
                    zipped[2 * i] = SHUFFLE(square[i], square[i + LANES / 2], EACH(ZIPPED, 0));
                    zipped[2 * i + 1] = SHUFFLE(square[i], square[i + LANES / 2], EACH(ZIPPED, LANES / 2));
                }
                for (int i = 0; i < LANES; i++) square[i] = zipped[i];
            }
            for (int i = 0; i < LANES; i++) AT(out + (frame + i) * width + lane) = square[i];
        }
}

/* Equations 3 and 4 over self-loops and arcs from one node to the next. Nodes are taken from the last to the first, so
 * that each is overwritten after its successor has read it. */
INLINE void PATH(advance_lanes)(const Front *shared, const int width) {
    const Front front = *shared;
    const vec none = vfill(-INFINITY);
    vec shift[width / LANES], best[width / LANES];
    for (int v = 0; v < width / LANES; v++) shift[v] = AT(front.shift + v * LANES), best[v] = none;
    for (int word = front.high - 1; word >= front.low; word--) {
        const uint64_t *held = front.held + word, *steps = front.steps + word;
        uint64_t todo = held[0] | (held[0] & steps[0]) << 1 | (held[-1] & steps[-1]) >> (WORD - 1);
        front.held[word] = todo;
        while (todo) {
            int bit = WORD - 1 - __builtin_clzll(todo);
            ptrdiff_t node = (ptrdiff_t)word * WORD + bit;
            todo ^= (uint64_t)1 << bit;
            Station *station = front.stations + node;
            const float *emission = emissions_of(&front, station->state);
            float *own = front.scores + node * front.stride;
            vec stay[width / LANES], move[width / LANES], staying = none, moving = none;
            for (int v = 0; v < width / LANES; v++) {
                __builtin_prefetch(emission + width + v * LANES);
                vec gain = AT(emission + v * LANES) + shift[v];
                stay[v] = AT(own + v * LANES) + station->weight[0] + gain;
                move[v] = AT(own - front.stride + v * LANES) + station->weight[1] + gain;
                staying = v ? vmax(staying, stay[v]) : stay[v];
                moving = v ? vmax(moving, move[v]) : move[v];
                best[v] = vmax(best[v], vmax(stay[v], move[v]));
            }
            staying = PATH(greatest)(staying), moving = PATH(greatest)(moving);
            /* A mask, since no branch predictor can tell which of two paths will win. */
            ivec moved = moving > staying;
            for (int v = 0; v < width / LANES; v++) AT(own + v * LANES) = PATH(select)(moved, move[v], stay[v]);
            station->link ^= (station->link ^ station[-1].link) & moved[0];
            front.top[node] = vmax(staying, moving)[0];
        }
    }
    for (int v = 0; v < width / LANES; v++) AT(front.best + v * LANES) = best[v];
}

/* The same over all other arcs. */
INLINE void PATH(arrive_lanes)(Front *front, const Arrival *arrivals, int count, const int width) {
    for (const Arrival *arrival = arrivals; arrival < arrivals + count; arrival++) {
        int node = arrival->node, word = node / WORD;
        const float *emission = emissions_of(front, front->stations[node].state);
        vec scores[width / LANES], top = vfill(-INFINITY);
        for (int v = 0; v < width / LANES; v++) {
            vec gain = AT(emission + v * LANES) + AT(front->shift + v * LANES);
            scores[v] = AT(arrival->scores + v * LANES) + arrival->weight + gain;
            top = vmax(top, scores[v]);
            AT(front->best + v * LANES) = vmax(AT(front->best + v * LANES), scores[v]);
        }
        top = PATH(greatest)(top);
        if (!(top[0] > front->top[node])) continue;
        float *own = front->scores + (ptrdiff_t)node * front->stride;
        for (int v = 0; v < width / LANES; v++) AT(own + v * LANES) = scores[v];
        front->top[node] = top[0];
        front->stations[node].link = arrival->link;
        front->held[word] |= (uint64_t)1 << node % WORD;
        front->low = word < front->low ? word : front->low;
        front->high = word >= front->high ? word + 1 : front->high;
    }
}

/* Moves every token on by one frame, and fills in `best`. The word after the last one with a token must be in range. */
KERNEL_FUNCTION void PATH(advance)(Front *front, const Arrival *arrivals, int count) {
#define TAKE(width) PATH(advance_lanes)(front, width), PATH(arrive_lanes)(front, arrivals, count, width)
    if (front->width == LANES) TAKE(LANES);
    else if (front->width == 2 * LANES) TAKE(2 * LANES);
    else if (front->width == 3 * LANES) TAKE(3 * LANES);
    else TAKE(front->width);
#undef TAKE
}

/* A bit for each of a WORD of scores that reaches the floor. */
KERNEL_FUNCTION uint64_t PATH(reaching)(const float *top, float floor) {
    uint64_t bits = 0;
    for (int lane = 0; lane < WORD; lane += LANES)
        bits |= (uint64_t)PATH(at_least)(AT(top + lane), vfill(floor)) << lane;
    return bits;
}

#undef SHUFFLE
#undef FOUR
#undef EACH
#undef PARTNER
#undef ZIPPED
