// A fleet whose limits meet each other, a Redis in trouble, and kills. SCENARIOS=outage,kills runs only those.
import { runScenarios } from '../harness.js';
import * as limits from './faults/limits.js';
import * as processes from './faults/processes.js';
import * as redis from './faults/redis.js';

export const run = () => runScenarios({ ...limits, ...redis, ...processes });
