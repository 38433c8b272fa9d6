/* The steps of a frame that treat a tile's nodes alike, in one layer. Compiled once per path. */
#include "delay_layers.h"
#include "viterbi_kernel.h"

/* A bit for each of a tile's worth of scores that is at least `floor`. */
INLINE unsigned PATH(lanes_reaching)(const float *scores, float floor) {
    unsigned lanes = 0;
    for (int v = 0; v < TILE; v += LANES) lanes |= PATH(reaching)(AT(scores + v), vfill(floor)) << v;
    return lanes;
}

/* The densities of a tile's nodes at the next frame. Those without a bit in `lanes` may be NaN. */
INLINE const float *PATH(hear)(Layers *all, int number, unsigned lanes) {
    const float *row = densities_at(all, all->frame);
    const int32_t *state = all->shapes[number].state;
    float *heard = all->shared[number].heard;
    if (all->stamps[number].heard != all->frame) {
        all->stamps[number].heard = all->frame;
        for (int v = 0; v < TILE; v += LANES) {
            vec found;
#pragma GCC unroll 16
            for (int lane = 0; lane < LANES; lane++) found[lane] = row[state[v + lane]];
            AT(heard + v) = found;
        }
    }
    for (lanes &= ~PATH(lanes_reaching)(heard, -INFINITY); __builtin_expect(lanes, 0); lanes &= lanes - 1) {
        int lane = __builtin_ctz(lanes);
        if (isnan(row[state[lane]])) all->fill(all->owner, state[lane]);
        heard[lane] = row[state[lane]];
    }
    return heard;
}

INLINE float PATH(largest)(vec x) {
    float top = x[0];
    for (int lane = 1; lane < LANES; lane++) top = x[lane] > top ? x[lane] : top;
    return top;
}

/* Adds the next frame's densities to the tokens that reach `floor`, and returns the best. A token is dropped if one in
 * the same node of an earlier layer is `slack` or more ahead. `noted` gets the tokens that have just crossed a gap or,
 * if `every`, all that are left, and ends with a tile of -1. */
KERNEL_FUNCTION float PATH(emit)(Layers *all, int layer, float floor, float slack, int every, Lanes *noted) {
    const vec none = vfill(-INFINITY);
    vec top = vfill(LOWEST_SCORE);
    for (int i = 0, count = all->count[layer]; i < count; i++) {
        const int number = active_in(all, layer)[i];
        Tokens *tokens = tokens_at(all, layer, i);
        const float *heard = PATH(hear)(all, number, PATH(lanes_reaching)(tokens->score, floor));
        float *ceiling = all->shared[number].ceiling;
        const float *earlier = all->stamps[number].raised == all->frame ? ceiling : all->pool[all->slot[number]].score;
        unsigned lanes = 0;
        for (int v = 0; v < TILE; v += LANES) {
            vec score = AT(tokens->score + v);
            score = PATH(where_reaching)(score, vfill(floor), score + AT(heard + v), none);
            if (layer) {
                vec rival = AT(earlier + v);
                AT(ceiling + v) = vmax(rival, score);
                score = PATH(where_reaching)(rival, score + slack, none, score);
            }
            AT(tokens->score + v) = score;
            top = vmax(top, score);
            unsigned crossed = PATH(reaching)(vfill(-1), __builtin_convertvector(*(ivec *)(tokens->link + v), vec));
            lanes |= (PATH(reaching)(score, vfill(LOWEST_SCORE)) & (every ? ~0u : crossed)) << v;
        }
        if (layer) all->stamps[number].raised = all->frame;
        *noted = (Lanes){number, lanes};
        noted += lanes != 0;
    }
    noted->tile = -1;
    return PATH(largest)(top);
}

/* The best score that the next frame would give a token that reaches `floor`. */
KERNEL_FUNCTION float PATH(foresee)(Layers *all, int layer, float floor) {
    vec top = vfill(LOWEST_SCORE);
    for (int i = 0, count = all->count[layer]; i < count; i++) {
        const float *score = tokens_at(all, layer, i)->score;
        unsigned lanes = PATH(lanes_reaching)(score, floor);
        if (!lanes) continue;
        const float *heard = PATH(hear)(all, active_in(all, layer)[i], lanes);
        for (int v = 0; v < TILE; v += LANES)
            top = vmax(top, PATH(where_reaching)(AT(score + v), vfill(floor), AT(score + v) + AT(heard + v), top));
    }
    return PATH(largest)(top);
}

/* Takes `best` off the tokens. Those that then reach `opening` join the sources. Those that reach `floor` gain `stay`
 * and move along the ordinary arcs, as far as the null nodes. */
KERNEL_FUNCTION void PATH(advance)(Layers *all, int layer, float best, float stay, float floor, float opening) {
    const vec none = vfill(-INFINITY), lowest = vfill(floor + stay);
    int32_t *active = active_in(all, layer), *slot = slots_in(all, layer);
    int left = all->moving[0].count = all->moving[1].count = 0;
    for (int i = 0, count = all->count[layer]; i < count; i++) {
        const int number = active[i];
        Tokens *tokens = all->pool + slot[number];
        for (unsigned lanes = PATH(lanes_reaching)(tokens->score, best + opening); lanes; lanes &= lanes - 1) {
            int lane = __builtin_ctz(lanes);
            Token source = {tokens->score[lane] - best, tokens->link[lane], number * TILE + lane, layer};
            all->sources[all->source_count++] = source;
        }
        float kept[TILE];
        for (int v = 0; v < TILE; v += LANES) {
            vec score = AT(tokens->score + v) - (best - stay);
            AT(kept + v) = PATH(where_reaching)(score, lowest, score, none);
        }
        const unsigned alive = PATH(lanes_reaching)(kept, LOWEST_SCORE);
        if (!alive) {
            tokens->link[0] = all->spare, all->spare = slot[number], slot[number] = 0;
            continue;
        }
        active[left++] = number;
        const int32_t *first = all->exits.first + 2 * number;
        if (alive & all->branching[number])
            for (int k = 0; k < 2; k++)
                PATH(take_exits)(all->exits, first[k], first[k + 1], kept, tokens->link, floor, all->moving + k);

        vec scores_before = none, links_before = none;
        for (int v = 0; v < TILE; v += LANES) {
            const vec scores = AT(kept + v), links = AT(tokens->link + v);
            const vec staying = scores + AT(all->shapes[number].loop + v);
            const vec moving = PATH(shifted)(scores_before, scores) + AT(all->shapes[number].step + v);
            AT(tokens->link + v) = PATH(where_reaching)(staying, moving, links, PATH(shifted)(links_before, links));
            AT(tokens->score + v) = vmax(moving, staying);
            scores_before = scores, links_before = links;
        }
    }
    all->count[layer] = left;
    const Moving to_emitting = all->moving[0], to_null = all->moving[1];
    for (int i = 0; i < to_emitting.count; i++)
        offer_emitting(all, layer, to_emitting.target[i], to_emitting.score[i], to_emitting.link[i]);
    for (int i = 0; i < to_null.count; i++) offer_null(all, to_null.target[i], to_null.score[i], to_null.link[i]);
}

/* Offers a token to the emitting nodes that a row of bridges leads to, with weights of `least` or more, and in which
 * the next frame fits. It lands `missed` layers on, with the link `across` unless the arc is direct. */
KERNEL_FUNCTION void PATH(cross)(Layers *all, const Bridge *bridge, float least, Token token, int32_t across) {
    static const int32_t bits[TILE] = {1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
    for (; bridge->top >= least; bridge++) {
        const int number = bridge->tile, layer = token.layer + bridge->missed;
        if (number >= all->tiles || layer >= all->layers) continue;
        Stamps *stamps = all->stamps + number;
        if (stamps->fitted != all->frame) {
            stamps->fitted = all->frame, stamps->fitting = (1 << TILE) - 1;
            if (all->needed > -INFINITY)
                stamps->fitting = PATH(lanes_reaching)(PATH(hear)(all, number, stamps->fitting), all->needed);
        }
        const int32_t lanes = stamps->fitting & PATH(lanes_reaching)(bridge->weight, least);
        const int place = lanes ? open_tile(all, layer, number) : 0;
        if (!place) continue;
        Tokens *tokens = all->pool + place;
        for (int v = 0; v < TILE; v += LANES) {
            const ivec bit = *(const ivec *)(bits + v), direct = (bit & (int32_t)bridge->direct) != 0;
            const vec offered = AT(bridge->weight + v) + token.score, kept = AT(tokens->score + v);
            const ivec better = ((bit & lanes) != 0) & (offered > kept);
            const ivec link = (direct & token.link) | (~direct & across);
            *(ivec *)(tokens->score + v) = (better & (ivec)offered) | (~better & (ivec)kept);
            *(ivec *)(tokens->link + v) = (better & link) | (~better & *(ivec *)(tokens->link + v));
        }
    }
}
