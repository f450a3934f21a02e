// Tenants that share a reader, and readers that share a pool. SCENARIOS=resets,three runs only those.
import { runScenarios } from '../harness.js';
import { million, resets, stopped, unneeded } from './fairness/floods.js';
import { pool, priority } from './fairness/pools.js';
import { fifty, slow, three, weights } from './fairness/shares.js';

const SCENARIOS = { resets, million, three, fifty, slow, weights, unneeded, stopped, pool, priority };

export const run = (_, { scale }) => runScenarios(SCENARIOS, scale);
