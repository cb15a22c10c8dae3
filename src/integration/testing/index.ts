export { inRequest, mock } from './beans';
export { openSandbox, type Sandbox } from './sandbox';
