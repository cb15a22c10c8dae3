/** Compares the built package's public surface with api/. `--update` rewrites the reports. */
import { join } from 'node:path';
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import manifest from '../package.json';

const root = join(__dirname, '..');
const isUpdate = process.argv.includes('--update');
const quiet = { default: { logLevel: ExtractorLogLevel.None, addToApiReportFile: false } };

for (const [path, entry] of Object.entries(manifest.exports)) {
  if (typeof entry === 'string') continue;
  const name = path === '.' ? 'index' : path.slice(2);
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: join(root, entry.types),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'node16', target: 'esnext', skipLibCheck: true, types: [] },
          files: [join(root, entry.types)],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: join(root, 'api'),
        reportTempFolder: join(root, 'node_modules/.cache/api'),
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: quiet, tsdocMessageReporting: quiet },
    },
  });
  const { apiReportChanged, errorCount } = Extractor.invoke(config, {
    localBuild: isUpdate,
    messageCallback: (message) => {
      message.handled = message.logLevel !== ExtractorLogLevel.Error;
    },
  });
  const verdict = !apiReportChanged ? 'unchanged' : isUpdate ? 'updated' : 'CHANGED';
  console.log(`api/${name}.api.md: ${verdict}`);
  if (errorCount > 0 || verdict === 'CHANGED') process.exitCode = 1;
}
if (process.exitCode) console.error('If the change is meant, run: npm run api -- --update');
