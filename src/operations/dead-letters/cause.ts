// Why a letter is dead, in words that letters of one kind share.
import { STATUS_CODES } from 'node:http';
import { printable } from '../../formats/printable.js';

interface Reasons {
  reason?: string;
  error?: string | null;
}

export const MASK = '#';

const VARYING = new RegExp(
  [
    String.raw`\b[\da-fA-F]{8}(?:-[\da-fA-F]{4}){3}-[\da-fA-F]{12}\b`,
    String.raw`(?<![\w.+-])[\w.+-]+@[\w-]+(?:\.[\w-]+)+`,
    // As in cus_NffrFeUfNVxHib, which may happen to have no digit.
    String.raw`(?<=[a-z]_)(?=[a-z]*[A-Z])[A-Za-z\d]{12,}`,
    String.raw`(?<![A-Za-z\d])(?:[A-Za-z]*\d[A-Za-z\d]*|[a-f]{8,}\b)`,
  ].join('|'),
  'g',
);
/** Signs, decimals, dates and addresses, once their digits are masked. */
const JOINED = /(?:(?<![\w#])-)?#(?:[-.,:/+]#)*/g;

/** The reason and the error as one text. */
export function causeOf({ reason = '(in the log)', error }: Reasons): string {
  return error && !reason.includes(error) ? `${reason}: ${error}` : reason;
}

/** Status and error codes tell kinds apart, as ids don't. Each pattern matches a code with the words that mark it. */
const CODE = new RegExp(
  String.raw`(${[
    String.raw`\b(?:HTTP(?:/[\d.]+)?|status|responded(?: with)?|returned|answered|response|error)["':= (]+[1-5]\d\d`,
    String.raw`\b[1-5]\d\d(?=[ :(]+(?:${[...new Set(Object.values(STATUS_CODES))].join('|')}))`,
    String.raw`(?:\b(?:status|error|exit|response|with)[ _-]?code|\berrno|\bSQLSTATE|(?<![a-z] ?|_)code)["':= [(]+-?[A-Z\d]{1,5}`,
    String.raw`\b(?:E1\d{4}|ORA-\d{5}|P20\d\d)`,
  ].join('|')})(?![\w-]|[.,:/]\d)`,
  'i',
);

export function maskAll(text: string): string {
  return printable(text.replace(VARYING, MASK).replace(JOINED, MASK));
}

let last = { cause: '', kind: '' };

/** The cause, with ids and numbers masked, and codes kept. It is printable, so it can be given back to choose by. */
export function kindOf(letter: Reasons): string {
  const cause = causeOf(letter);
  if (cause !== last.cause) {
    // Every second part is a code.
    const parts = cause.split(CODE).map((part, index) => (index % 2 === 0 ? maskAll(part) : part));
    last = { cause, kind: parts.join('') };
  }
  return last.kind;
}
