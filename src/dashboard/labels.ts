/** The label of each form field, by its name. The pages show them, and the server's errors use them. */
export const LABELS = {
  duration: 'For how long',
  key: 'Key',
  reason: 'Reason',
  rate: 'Rate',
  concurrency: 'Calls at once',
  ramp: 'Over how long',
  topic: 'Topic',
  channel: 'Channel',
  body: 'Body',
  match: 'Text',
  since: 'Since',
  until: 'Until',
  id: 'Id',
  perSecond: 'Letters a second',
} as const;
