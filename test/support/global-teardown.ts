export default function globalTeardown() {
  (globalThis as any).postgresServer?.destroy();
}
