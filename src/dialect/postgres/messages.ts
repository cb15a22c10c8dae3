/** Up to this length, copying a text costs less than a call into Node's own code. */
const SHORT = 64;
export const NO_VALUES: readonly never[] = [];

const isBinary = (value: unknown): boolean => value !== null && typeof value !== 'string';

/**
 * The extended-query messages of PostgreSQL's protocol, gathered in one buffer. pg's own methods
 * make a buffer and a stream write for each.
 */
export class Messages {
  #buffer = Buffer.allocUnsafe(512);
  #length = 0;
  #start = 0;

  parse(statement: string, sql: string): void {
    this.#begin('P').#text(statement).#text(sql).#int16(0).#end();
  }

  /** Results come as text, and so do parameters that are not buffers. */
  bind(portal: string, statement: string, values: readonly (string | Buffer | null)[]): void {
    const formats = values.some(isBinary) ? values : NO_VALUES;
    this.#begin('B').#text(portal).#text(statement).#int16(formats.length);
    for (const value of formats) this.#int16(Number(isBinary(value)));
    this.#int16(values.length);
    for (const value of values) this.#value(value);
    this.#int16(0).#end();
  }

  describe(portal: string): void {
    this.#begin('D').#text(`P${portal}`).#end();
  }

  execute(portal: string): void {
    this.#begin('E').#text(portal).#int32(0).#end();
  }

  close(kind: 'statement' | 'portal', name: string): void {
    this.#begin('C')
      .#text(`${kind === 'portal' ? 'P' : 'S'}${name}`)
      .#end();
  }

  /** Ends the batch, and gives it. */
  sync(): Buffer {
    this.#begin('S').#end();
    return this.#buffer.subarray(0, this.#length);
  }

  #begin(type: string): this {
    this.#reserve(5)[this.#length++] = type.charCodeAt(0);
    this.#start = this.#length;
    this.#length += 4;
    return this;
  }

  #end(): void {
    this.#buffer.writeInt32BE(this.#length - this.#start, this.#start);
  }

  #value(value: string | Buffer | null): void {
    if (value === null) return void this.#int32(-1);
    const start = this.#int32(0).#length;
    if (typeof value === 'string') this.#string(value);
    else {
      this.#reserve(value.length).set(value, start);
      this.#length += value.length;
    }
    this.#buffer.writeInt32BE(this.#length - start, start - 4);
  }

  #text(text: string): this {
    this.#string(text);
    this.#reserve(1)[this.#length++] = 0;
    return this;
  }

  #string(text: string): void {
    if (text.length <= SHORT && this.#ascii(text)) return;
    const buffer = this.#reserve(Buffer.byteLength(text));
    this.#length += buffer.write(text, this.#length);
  }

  /** Gives false, having added nothing, for any other text. */
  #ascii(text: string): boolean {
    const buffer = this.#reserve(text.length);
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code > 0x7f) return false;
      buffer[this.#length + at] = code;
    }
    this.#length += text.length;
    return true;
  }

  /** A count beyond the protocol's 65 535 wraps, as in pg, and the server refuses the message. */
  #int16(value: number): this {
    this.#length = this.#reserve(2).writeUInt16BE(value & 0xffff, this.#length);
    return this;
  }

  #int32(value: number): this {
    this.#length = this.#reserve(4).writeInt32BE(value, this.#length);
    return this;
  }

  #reserve(size: number): Buffer {
    if (this.#length + size > this.#buffer.length) {
      const larger = Buffer.allocUnsafe((this.#length + size) * 2);
      this.#buffer.copy(larger, 0, 0, this.#length);
      this.#buffer = larger;
    }
    return this.#buffer;
  }
}
