/* One frame of multiplex Viterbi. Compiled once per path; `width` is a multiple of that path's LANES. */
#include "multiplex.h"
#include "simd/lanes.h"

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

/* A state's densities from this frame on: lane l gets row[l] of rows (scenes, BLOCK). Zipping log2(LANES) times
 * transposes a square. */
KERNEL_FUNCTION void PATH(transpose)(const Front *shared, int state, const float *rows, const int32_t *row) {
    const Front front = *shared;
    for (int lane = 0; lane < front.width; lane += LANES)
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
            for (int i = 0; i < LANES; i++)
                AT(emissions_at(&front, front.frame + frame + i) + (ptrdiff_t)state * front.width + lane) = square[i];
        }
}

INLINE void PATH(require)(Front *front, ptrdiff_t node) {
    int state = front->stations[node].state;
    if (front->filled_until[state] <= front->frame) front->fill(front->owner, state);
    front->checked_until[node] = front->filled_until[state];
}

/* Adds to `held` the nodes that a token may step to, and sees that all have their densities. This comes first so that
 * the loops that follow make no calls, and keep their vectors in registers. */
INLINE void PATH(reach)(Front *front, const Arrival *arrivals, int count) {
    for (int word = front->high - 1; word >= front->low; word--) {
        uint64_t *held = front->held + word, *steps = front->steps + word, due = 0;
        held[0] |= (held[0] & steps[0]) << 1 | (held[-1] & steps[-1]) >> (WORD - 1);
        if (!held[0]) continue;
        const ptrdiff_t first = (ptrdiff_t)word * WORD;
        for (int lane = 0; lane < WORD; lane += LANES) {
            ivec left = *(ivec *)(front->checked_until + first + lane) - front->frame;
            due |= (uint64_t)PATH(reaching)(vfill(0), __builtin_convertvector(left, vec)) << lane;
        }
        for (due &= held[0]; due; due &= due - 1) PATH(require)(front, first + __builtin_ctzll(due));
    }
    for (int i = 0; i < count; i++) PATH(require)(front, arrivals[i].node);
}

/* Equations 3 and 4. `shift` and `best` have a vector for each LANES of the width. */
INLINE void PATH(advance_lanes)(Front *front, const Arrival *arrivals, int count, const ptrdiff_t width,
                                const vec *shift, vec *best) {
    const float *emissions = emissions_at(front, front->frame);
    const vec none = vfill(-INFINITY);
    for (int v = 0; v < width / LANES; v++) best[v] = none;

    /* Self-loops and arcs from one node to the next. Nodes are taken from the last to the first, so that each is
     * overwritten after its successor has read it. */
    for (ptrdiff_t word = front->high - 1; word >= front->low; word--) {
        Station *stations = front->stations + word * WORD;
        float *scores = front->scores + word * WORD * width, *tops = front->top + word * WORD;
        for (uint64_t todo = front->held[word]; todo;) {
            const ptrdiff_t node = __builtin_clzll(todo) ^ (WORD - 1);
            todo &= ~((uint64_t)1 << node);
            const float *emission = emissions + stations[node].state * width, *weight = stations[node].weight;
            float *own = scores + node * width;
            vec staying = none, top = none;
            for (int v = 0; v < width / LANES; v++) {
                vec gain = AT(emission + v * LANES) + shift[v], stay = AT(own + v * LANES) + weight[0] + gain;
                vec better = vmax(stay, AT(own - width + v * LANES) + weight[1] + gain);
                staying = v ? vmax(staying, stay) : stay;
                top = v ? vmax(top, better) : better;
                best[v] = vmax(best[v], better);
            }
            top = PATH(greatest)(top);
            /* An index, since no branch predictor can tell which of two paths will win. */
            const ptrdiff_t moved = !PATH(reaching)(staying, top);
            const float taken = weight[moved], *source = own - moved * width;
            for (int v = 0; v < width / LANES; v++)
                AT(own + v * LANES) = AT(source + v * LANES) + taken + (AT(emission + v * LANES) + shift[v]);
            stations[node].link = stations[node - moved].link;
            tops[node] = top[0];
        }
    }

    for (const Arrival *arrival = arrivals; arrival < arrivals + count; arrival++) {
        const unsigned node = arrival->node;
        const float *emission = emissions + front->stations[node].state * width;
#define ARRIVING(v) (AT(arrival->scores + v * LANES) + arrival->weight + (AT(emission + v * LANES) + shift[v]))
        vec top = none;
        for (int v = 0; v < width / LANES; v++) top = vmax(top, ARRIVING(v)), best[v] = vmax(best[v], ARRIVING(v));
        top = PATH(greatest)(top);
        if (!(top[0] > front->top[node])) continue;
        for (int v = 0; v < width / LANES; v++) AT(front->scores + node * width + v * LANES) = ARRIVING(v);
#undef ARRIVING
        const int word = node / WORD;
        front->top[node] = top[0];
        front->stations[node].link = arrival->link;
        front->held[word] |= (uint64_t)1 << node % WORD;
        front->low = word < front->low ? word : front->low;
        front->high = word >= front->high ? word + 1 : front->high;
    }
}

/* The same for a width of up to three vectors, which then stay in registers. */
INLINE void PATH(advance_few)(Front *front, const Arrival *arrivals, int count, const int vectors) {
    vec shift[3], best[3];
    for (int v = 0; v < vectors; v++) shift[v] = AT(front->shift + v * LANES);
    PATH(advance_lanes)(front, arrivals, count, vectors * LANES, shift, best);
    for (int v = 0; v < vectors; v++) AT(front->best + v * LANES) = best[v];
}

/* Moves every token on by one frame, and fills in `best`. The word after the last one with a token must be in range. */
KERNEL_FUNCTION void PATH(advance)(Front *front, const Arrival *arrivals, int count) {
    PATH(reach)(front, arrivals, count);
    if (front->width == LANES) PATH(advance_few)(front, arrivals, count, 1);
    else if (front->width == 2 * LANES) PATH(advance_few)(front, arrivals, count, 2);
    else if (front->width == 3 * LANES) PATH(advance_few)(front, arrivals, count, 3);
    else PATH(advance_lanes)(front, arrivals, count, front->width, (vec *)front->shift, (vec *)front->best);
}

/* A bit for each of a WORD of scores that reaches the floor. */
KERNEL_FUNCTION uint64_t PATH(word_reaching)(const float *top, float floor) {
    uint64_t bits = 0;
    for (int lane = 0; lane < WORD; lane += LANES)
        bits |= (uint64_t)PATH(reaching)(AT(top + lane), vfill(floor)) << lane;
    return bits;
}

#undef SHUFFLE
#undef FOUR
#undef EACH
#undef PARTNER
#undef ZIPPED
