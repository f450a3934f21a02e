// The jobs of the everyday suite: what each one's bodies are like, and the schema that both sides check them with.
import { z } from 'zod';
import { Click, click } from './wire.js';

export const RATE_LIMIT = { limit: 100, perMs: 60_000 };
export const DEDUPE_MS = 60_000;
export const WAIT_MS = 10;
export const REDIS_AWAY_MS = 2;
const USERS = 50_000;

/** A whole number below `bound` that looks random, and is the same in every run. */
function draw(seed, bound) {
  let bits = Math.imul(seed + 1, 0x9e3779b1);
  bits = Math.imul(bits ^ (bits >>> 15), 0x85ebca6b);
  return ((bits ^ (bits >>> 13)) >>> 0) % bound;
}

const WORDS =
  'the order of 12 was sent on Monday, and a "new" price is $19.99 for each customer who asks.\n'.split(' ');
const PROSE = Array.from({ length: 20_000 }, (_, at) => WORDS[draw(at, WORDS.length)]).join(' ');
const prose = (seed, length) => PROSE.slice(draw(seed, PROSE.length - length)).slice(0, length);

const Article = Click.extend({
  text: z.string(),
  comments: z.array(
    z.object({ id: z.number(), user: z.string(), at: z.string(), score: z.number(), text: z.string() }),
  ),
});

/** About 16 KB: half is text and half is records. Every fourth has characters beyond ASCII. */
function article(id) {
  const comments = Array.from({ length: 30 }, (_, at) => ({
    id: id * 30 + at,
    user: `user-${draw(id + at, USERS)}`,
    at: new Date(1_700_000_000_000 + draw(id + at, 1e9)).toISOString(),
    score: draw(id - at, 500) / 100,
    text: prose(id + at, 160),
  }));
  return { ...click(id), text: prose(id, 7600) + (id % 4 === 0 ? ' — Zoë' : ''), comments };
}

/** A Snowflake id of 19 digits, among the other fields. */
function withInt64(id) {
  const snowflake = (BigInt(420_000_000_000 + id * 7) << 22n) + BigInt(draw(id, 2 ** 22));
  const { url, user, at, bot, agent } = click(id, 1_700_000_000_000 + id * 7);
  return JSON.stringify({ url, user, id: 0, at, bot, agent }).replace('"id":0', `"id":${snowflake}`);
}

const ofManyUsers = (id) => ({ ...click(id), user: `user-${draw(id, USERS)}` });

export const BODIES = {
  int64: withInt64,
  unicode: (id) => ({ ...click(id), agent: 'Zoë läuft, 東京の天気, Привет 👋 '.repeat(2) }),
  large: article,
  dedupe: click,
  keyed: ofManyUsers,
  concurrency: ofManyUsers,
  farRedis: click,
};

/** nsqjs reads an int64 with JSON.parse, which rounds it. It is not made to pay for doing better. */
export function schemaOf(job, { exactIds }) {
  if (job === 'int64' && exactIds) return Click.extend({ id: z.coerce.bigint() });
  return job === 'large' ? Article : Click;
}

/** The HTTP call that both sides make. */
export async function post(url, body, signal) {
  const headers = { 'content-type': 'application/json' };
  const response = await fetch(url, { method: 'POST', headers, body: JSON.stringify(body), signal });
  if (!response.ok) throw new Error(`The upstream answered ${response.status}`);
  return response.json();
}
