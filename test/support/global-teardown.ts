export default function globalTeardown() {
  (globalThis as any).postgresServer?.destroy();
  (globalThis as any).mariadbServer?.destroy();
}
