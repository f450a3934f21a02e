// What reaches an HTTP upstream under each kind of flow control, beside BullMQ. SCENARIOS=limit,keyed runs only those.
import { runScenarios } from '../harness.js';
import { auto, varying } from './upstream/auto.js';
import { keyed, limit, unreached } from './upstream/concurrency.js';
import { ramp, retryAfter, throttle } from './upstream/rates.js';

const SCENARIOS = { limit, keyed, 'retry-after': retryAfter, auto, varying, throttle, ramp, unreached };

export const run = (rounds) => runScenarios(SCENARIOS, rounds);
