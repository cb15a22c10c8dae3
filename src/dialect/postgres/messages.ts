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
    this.#begin('B').#text(portal).#text(statement).#int16(values.length);
    for (const value of values) this.#int16(value === null || typeof value === 'string' ? 0 : 1);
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
    const size = Buffer.byteLength(value);
    const buffer = this.#int32(size).#reserve(size);
    if (typeof value === 'string') buffer.write(value, this.#length);
    else buffer.set(value, this.#length);
    this.#length += size;
  }

  #text(text: string): this {
    const size = text === '' ? 0 : Buffer.byteLength(text);
    const buffer = this.#reserve(size + 1);
    if (size > 0) this.#length += buffer.write(text, this.#length);
    buffer[this.#length++] = 0;
    return this;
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
