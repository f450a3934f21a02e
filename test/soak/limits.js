// Whether the limits held. They may be under-used at any time, and passed only as docs/protect-an-upstream.md says.

export const KEYS = 500;
export const BATCHES_AT_ONCE = 4;
export const THROTTLE = { perSecond: 100, atOnce: 2 };
export const RAMP_MS = 5000;

/** A call that lasts this long may have outlasted its slot. */
const SLOT_MS = 15_000;
/** An instance takes its share by itself after 10 s without Redis. It may need this long to reconnect after a fault. */
const [SHARE_MS, RECONNECT_MS] = [10_000, 1500];
/** When Redis has lost its data, slots may be given out twice for this long. */
const RECOUNT_MS = 2000;
/** No ramp here aims higher. */
const TOP_RATE = 200_000;

/** The calls that started while `limit` others were running. Those of a killed process have no end, and are left out. */
function crowded(calls, limit) {
  let running = [];
  return calls
    .filter(({ from, to }) => to - from < SLOT_MS)
    .filter((call) => (running = [...running.filter(({ to }) => to > call.from), call]).length > limit);
}

/** For how long, between the two times, some instance may not have heard from Redis. */
function troubleMs(troubles, from, to) {
  const overlapOf = (span) => Math.min(to, span.to + RECONNECT_MS) - Math.max(from, span.from);
  return troubles.reduce((sum, span) => sum + Math.max(0, overlapOf(span)), 0);
}

/** After Redis has lost its data, an instance tells it of itself and its slots as soon as it can reach it. */
export function knowsEveryInstance(at, { redisTroubles, forgetSpans }) {
  return !forgetSpans.some(
    ({ from, to }) => at > from && at - to - troubleMs(redisTroubles, to, at) < RECOUNT_MS,
  );
}

/** `calls` are in the order of their starts. Gives what was broken, and how much there was to judge. */
export function judgeLimits(calls, { redisTroubles, forgetSpans, throttleSpans, rampSpans }) {
  const broken = [];
  const isCounted = ({ from }) => knowsEveryInstance(from, { redisTroubles, forgetSpans });
  const on = (channel, { from, to } = { from: 0, to: Infinity }) =>
    calls.filter((call) => call.channel === channel && call.from > from && call.from < to);

  const byKey = Array.from({ length: KEYS }, () => []);
  for (const call of on('single')) byKey[call.first % KEYS].push(call);
  for (const { first } of byKey.flatMap((each) => crowded(each, 1)).filter(isCounted))
    broken.push(`job ${first} overlapped another of its key`);

  const onShares = ({ from }) => troubleMs(redisTroubles, from - 2 * SHARE_MS, from) >= SHARE_MS;
  const over = crowded(on('batched'), BATCHES_AT_ONCE).filter((call) => !onShares(call) && isCounted(call));
  for (const { first } of [...over, ...crowded(on('batched'), 2 * BATCHES_AT_ONCE)])
    broken.push(`the batch of job ${first} passed the limit of ${BATCHES_AT_ONCE}`);

  // An instance that can't read Redis can't know of a throttle.
  const throttles = throttleSpans.filter(({ from, to }) => troubleMs(redisTroubles, from - 1000, to) === 0);
  for (const span of throttles) {
    const during = on(span.channel, span);
    const messages = during.reduce((sum, { count }) => sum + count, 0);
    const allowed = THROTTLE.perSecond * (0.3 + (1.1 * (span.to - span.from)) / 1000);
    if (messages > allowed)
      broken.push(`${messages} messages passed a throttle that allowed ${Math.round(allowed)}`);
    if (crowded(during, THROTTLE.atOnce).length > 0)
      broken.push(`a throttle of ${THROTTLE.atOnce} at once was passed`);
  }

  for (const span of rampSpans) {
    const seconds = (span.to - span.from) / 1000;
    const allowed = 5 + seconds * TOP_RATE ** ((seconds * 1000) / RAMP_MS);
    const { length } = on(span.channel, span);
    const trouble = `${Math.round(troubleMs(redisTroubles, span.from, span.to))} ms of trouble with Redis`;
    if (length > allowed)
      broken.push(
        `${length} calls on ${span.channel} began a ramp that allowed ${Math.round(allowed)}, in ${trouble}`,
      );
  }
  const atLimit = crowded(on('batched'), BATCHES_AT_ONCE - 1).length;
  return { broken, atLimit, throttles: throttles.length, ramps: rampSpans.length };
}
