"""What is asked once there is one answer: its derivatives, fitted and optimal parameters, its stability, its branch."""
