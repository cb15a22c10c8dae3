/** Collects each test's process warnings of one code. */
export function useWarnings(code: string) {
  const warnings: string[] = [];
  let spy: jest.SpyInstance;
  beforeEach(() => {
    warnings.length = 0;
    spy = jest.spyOn(process, 'emitWarning').mockImplementation((message, options: any) => {
      if (options?.code === code) warnings.push(String(message));
    });
  });
  afterEach(() => spy.mockRestore());
  return warnings;
}
