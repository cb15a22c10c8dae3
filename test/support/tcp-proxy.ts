import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { gate } from './timing';

interface Rule {
  pattern: RegExp;
  /** `before`: the server never gets the message. `after`: it does, and its answer is kept back. */
  when: 'before' | 'after';
  fire(cut: () => void, proceed: () => void): void;
}

/** A loopback proxy in front of a test's database server, which breaks connections on cue. */
export class TcpProxy {
  readonly #sockets = new Set<Socket>();
  readonly #rules: Rule[] = [];
  readonly #server = createServer((client) => this.#serve(client));
  #isDown = false;

  private constructor(private readonly target: URL) {}

  static async start(url: string) {
    const proxy = new TcpProxy(new URL(url));
    await new Promise<void>((resolve) => proxy.#server.listen(0, '127.0.0.1', resolve));
    return proxy;
  }

  /** The target's url, through the proxy. */
  get url() {
    const url = new URL(this.target);
    url.port = String((this.#server.address() as AddressInfo).port);
    return url.href;
  }

  /** Cuts the next connection that sends a match. Resolves when it has. */
  cut(when: Rule['when'], pattern: RegExp): Promise<void> {
    return this.hold(when, pattern).then((held) => held.cut());
  }

  /** Stalls the next connection that sends a match, until the test says how it goes on. */
  hold(when: Rule['when'], pattern: RegExp) {
    const held = gate<{ cut(): void; proceed(): void }>();
    this.#rules.push({ pattern, when, fire: (cut, proceed) => held.open({ cut, proceed }) });
    return held;
  }

  /** Cuts every connection and refuses new ones. */
  goDown() {
    this.#isDown = true;
    for (const socket of this.#sockets) socket.destroy();
  }

  comeUp() {
    this.#isDown = false;
  }

  async close() {
    this.goDown();
    await new Promise((resolve) => this.#server.close(resolve));
  }

  #serve(client: Socket) {
    if (this.#isDown) return void client.destroy();
    const server = connect(Number(this.target.port), '127.0.0.1');
    const cut = () => [client, server].forEach((socket) => socket.destroy());
    for (const socket of [client, server]) {
      this.#sockets.add(socket.setNoDelay());
      socket.on('error', cut).on('close', () => this.#sockets.delete(socket));
    }
    client.on('close', () => server.end());
    server.on('close', () => client.end());

    let awaitsAnswer: Rule | undefined;
    let isAnswerHeld = false;
    const answers: Buffer[] = [];
    client.on('data', (message) => {
      const index = this.#rules.findIndex(({ pattern }) =>
        pattern.test(message.toString('latin1')),
      );
      const [rule] = index < 0 ? [] : this.#rules.splice(index, 1);
      if (rule?.when === 'before') return rule.fire(cut, () => server.write(message));
      if (rule) [awaitsAnswer, isAnswerHeld] = [rule, true];
      server.write(message);
    });
    server.on('data', (answer) => {
      if (!isAnswerHeld) return void client.write(answer);
      answers.push(answer);
      const rule = awaitsAnswer;
      awaitsAnswer = undefined;
      rule?.fire(cut, () => {
        isAnswerHeld = false;
        client.write(Buffer.concat(answers.splice(0)));
      });
    });
  }
}
