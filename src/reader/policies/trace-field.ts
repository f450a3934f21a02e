import { takeTraceparent } from '../../tracing/traceparent.js';
import { definePolicy } from '../core/policy.js';

/** Takes the sender's trace out of the payload, so that neither a schema nor the handler sees the field. */
export const traceField = definePolicy({
  name: 'TraceField',
  create(_, { traceField: field }) {
    if (field === undefined) return undefined;
    return {
      step: { admit: (delivery) => void (delivery.traceparent = takeTraceparent(delivery.payload, field)) },
    };
  },
});
