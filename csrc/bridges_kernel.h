/* One step of a Walk. Compiled once per path. */

#define PARTS (tracing ? 1 : SOURCES / (LANES / 2))
#define PART(lanes, p) (((dvec *)(lanes)->value)[p])
typedef int64_t PATH(mask) __attribute__((vector_size(4 * LANES)));

/* Passes a mass along its node's arcs. Returns the new length of the list of active emitting nodes. */
INLINE int PATH(spread)(const Walk *walk, Mass mass, const Shares *held, int count, int tracing) {
    dvec value[SOURCES / (LANES / 2)];
    for (int p = 0; p < PARTS; p++) value[p] = PART(held, p);
    for (int a = walk->first[mass.node], last = walk->first[mass.node + 1]; a < last; a++) {
        int target = walk->target[a];
        double weight = walk->weight[a], part = mass.sum * weight;
        /* A trace leaves out no arc, so that it finds all that any group of lanes does. */
        if (!tracing && part < walk->floor / 16) continue;
        Shares *pending = walk->pending + target;
        if (tracing && (pending->value[0] == 0 || part > walk->top[target]))
            walk->top[target] = part, walk->best[target] = mass.cell;
        for (int p = 0; p < PARTS; p++) PART(pending, p) += value[p] * weight;
        if (target < walk->emitting) {
            walk->active[count] = target;
            count += !walk->listed[target];
            walk->listed[target] = 1;
        } else {
            enqueue(walk->queue, target - walk->emitting);
        }
    }
    return count;
}

/* Moves all that has come to a node into `held`. */
INLINE Mass PATH(take)(Walk *walk, int node, Shares *held, int tracing) {
    dvec sums = {0}, most = MOST_WEIGHT + (dvec){0};
    for (int p = 0; p < PARTS; p++) {
        dvec value = PART(walk->pending + node, p);
        PATH(mask) over = value > most, kept = value >= walk->floor;
        sums += PART(held, p) = (dvec)((((PATH(mask))value & ~over) | ((PATH(mask))most & over)) & kept);
        PART(walk->pending + node, p) = (dvec){0};
    }
#if LANES == 16
    Mass mass = {_mm512_reduce_add_pd((__m512d)sums), node, walk->cell_count};
#else
    Mass mass = {sums[0] + sums[1], node, walk->cell_count};
    for (int lane = 2; lane < LANES / 2; lane++) mass.sum += sums[lane];
#endif
    if (tracing && mass.sum > 0) walk->cells[walk->cell_count++] = (Cell){mass.sum, node, walk->best[node]};
    return mass;
}

INLINE void PATH(arrive)(Walk *walk, int place, const Shares *held, double prior) {
    for (int p = 0; p < SOURCES / (LANES / 2); p++) PART(walk->total + place, p) += PART(held, p) * prior;
    if (!walk->marked[place / TILE]) {
        walk->marked[place / TILE] = 1;
        walk->touched[walk->touched_count++] = place / TILE;
    }
}

INLINE void PATH(step_of)(Walk *walk, double prior, int tracing) {
    int active = 0, node;
    for (int i = 0; i < walk->count; i++) active = PATH(spread)(walk, walk->masses[i], walk->held + i, active, tracing);
    while ((node = dequeue(walk->queue) + walk->emitting) >= walk->emitting) {
        Shares held;
        Mass mass = PATH(take)(walk, node, &held, tracing);
        if (mass.sum > 0) active = PATH(spread)(walk, mass, &held, active, tracing);
        if (prior > 0 && walk->first[node] == walk->first[node + 1]) PATH(arrive)(walk, node + TILE, &held, prior);
    }
    walk->count = 0;
    for (int i = 0; i < active; i++) {
        Shares *held = walk->held + walk->count;
        walk->listed[node = walk->active[i]] = 0;
        walk->masses[walk->count] = PATH(take)(walk, node, held, tracing);
        if (prior > 0) PATH(arrive)(walk, node, held, prior);
        walk->count += walk->masses[walk->count].sum > 0;
    }
}

/* Multiplies the masses by A, and adds them to the totals with the weight `prior`. */
KERNEL_FUNCTION void PATH(step)(Walk *shared, double prior) {
    Walk walk = *shared; /* a copy, which the stores to its arrays cannot change */
    if (walk.tracing)
        PATH(step_of)(&walk, 0, 1);
    else
        PATH(step_of)(&walk, prior, 0);
    *shared = walk;
}

#undef PARTS
#undef PART
