/** A refusal in the words of the TCP protocol. It ends the connection. */
export class ProtocolError extends Error {
  constructor(
    readonly code: `E_${string}`,
    text: string,
  ) {
    super(text ? `${code} ${text}` : code);
  }
}
