// PROXY protocol headers as a balancer writes them.

export function proxyV1(source, port = 50000) {
  const [protocol, destination] = source.includes(':') ? ['TCP6', '::1'] : ['TCP4', '127.0.0.1'];
  return Buffer.from(`PROXY ${protocol} ${source} ${destination} ${port} 6033\r\n`);
}

/** `source` is the address's 4 or 16 bytes. Without it, the header is that of the balancer's own connection. */
export function proxyV2(source, extensions = Buffer.alloc(0)) {
  const body = source ? [...source, ...Buffer.alloc(source.length + 4), ...extensions] : [];
  const kind = source ? [0x21, source.length === 4 ? 0x11 : 0x21] : [0x20, 0];
  return Buffer.from([...Buffer.from('\r\n\r\n\0\r\nQUIT\n'), ...kind, body.length >> 8, body.length, ...body]);
}
