import { STATUS_CODES, type OutgoingHttpHeaders, type ServerResponse } from 'node:http';

/** A response's status and headers at one moment. */
export interface Head {
  readonly statusCode: number;
  readonly statusMessage?: string;
  readonly headers: OutgoingHttpHeaders;
}

export function headOf(response: ServerResponse): Head {
  const head = { statusCode: response.statusCode, headers: copyOf(response.getHeaders()) };
  // HTTP/2 has no status message, and warns whoever asks for it.
  return response.req.httpVersionMajor < 2
    ? { ...head, statusMessage: response.statusMessage }
    : head;
}

/** A further cookie may be pushed onto the very list that holds the earlier ones. */
export function copyOf<Headers extends object>(headers: Headers): Headers {
  const copy = (value: unknown): unknown => (Array.isArray(value) ? value.slice() : value);
  // `writeHead` also takes names and values in one list, or a list of pairs.
  if (Array.isArray(headers)) {
    return (Array.isArray(headers[0]) ? headers.flat() : headers).map(copy) as Headers;
  }
  return Object.fromEntries(Object.entries(headers).map(([k, v]) => [k, copy(v)])) as Headers;
}

export function setHead(response: ServerResponse, { headers, ...status }: Head): void {
  Object.assign(response, status);
  for (const name of response.getHeaderNames()) if (!(name in headers)) response.removeHeader(name);
  for (const [name, value] of Object.entries(headers)) {
    if (response.getHeader(name) !== value) response.setHeader(name, value!);
  }
}

/** Sends the status and its standard text. A response that has begun is cut off instead. */
export function answerPlainly(response: ServerResponse, status: number): void {
  if (response.writableEnded) return;
  if (response.headersSent) return void response.destroy();
  const body = `${STATUS_CODES[status]}\n`;
  response.writeHead(status, STATUS_CODES[status], {
    'content-type': 'text/plain; charset=utf-8',
    'content-length': body.length,
  });
  response.end(body);
}
